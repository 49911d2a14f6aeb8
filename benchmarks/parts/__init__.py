"""One module per section of the page, each with `measure(quick)` and `render(results)`."""

from benchmarks.parts import (
    attacks,
    batch,
    bilinear,
    eps,
    kuramoto,
    many,
    measured,
    networks,
    regions,
    reports,
    rigs,
    runs,
    samples,
    speed,
)

PARTS = {
    part.__name__.rpartition(".")[2]: part
    for part in (
        measured,
        runs,
        rigs,
        bilinear,
        speed,
        kuramoto,
        many,
        regions,
        networks,
        eps,
        attacks,
        samples,
        reports,
        batch,
    )
}
