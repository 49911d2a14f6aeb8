"""A batch as JUnit XML, which CI servers display: a test case per job."""

from __future__ import annotations

from collections import Counter
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from trajcert.core.job import Done, outcome, reason_text


def junit_xml(title: str, done: Done) -> bytes:
    tally = Counter(outcome(job, result) for job, result in done)
    totals = {
        "name": title,
        "tests": str(len(done)),
        "failures": str(tally["failed"]),
        "errors": str(tally["error"]),
        "time": f"{sum(result.seconds or 0 for _, result in done):.3f}",
    }
    root = Element("testsuites", totals)
    suite = SubElement(root, "testsuite", totals)
    for job, result in done:
        case = SubElement(suite, "testcase", name=job.name, classname=job.group)
        case.set("time", f"{result.seconds or 0:.3f}")
        reason = reason_text(result)
        if result.verdict is None:
            SubElement(case, "error", message=reason.partition("\n")[0]).text = reason
            continue
        if outcome(job, result) == "failed":
            message = f"The verdict is {result.verdict}, not {' or '.join(job.expect)}."
            SubElement(case, "failure", message=message, type=result.verdict).text = reason
        SubElement(case, "system-out").text = f"{result.verdict}: {reason}\nResults: {job.folder}"
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"
