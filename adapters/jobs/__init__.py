"""The files of a batch: the job file that it reads, and the stamps and summaries that it writes."""
