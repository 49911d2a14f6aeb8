"""The algorithms of Siegelmann, Paganini and Mallada, with the corrections in docs/paper.md."""
