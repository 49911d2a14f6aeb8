"""Recognise a step test: a level that is held and stepped, and the signal that answers it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from trajcert.adapters.logs.columns.held import SHORTEST_HOLD, changes, held_level, jumps
from trajcert.adapters.logs.columns.names import is_effort, is_setpoint, split_brackets
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.choice import meant
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Rollouts, Stepped
from trajcert.core.validation import listed

# A signal follows a level if it ends within this share of the levels' range from it: by behaviour alone,
# and where the column's name already says that it is a setpoint.
_FOLLOWS, _FOLLOWS_NAMED = 0.08, 0.5
# A signal answers the steps if it moves this many times further after them than just before.
_ANSWERS = 3.0
# One candidate is chosen over another if it is this many times better.
_CLEARLY = 2.0
_STEPS_JUDGED = 200


def as_step_test(rollouts: Rollouts, reading: Reading) -> Rollouts:
    """`rollouts` cut down to the signal and its level, if they are a step test; else unchanged."""
    columns = dict(zip(rollouts.states, rollouts.x.T, strict=True)) | dict(rollouts.steady_columns)
    if reading.level is None:
        levels = _candidate_levels(rollouts, columns, reading)
        if all(name in levels and is_setpoint(name) for name in rollouts.states):
            raise InputError(
                f"No signal moves beside the setpoint {listed(rollouts.states)}. Check the sensor, or name "
                "the signal with --states."
            )
    else:
        levels = _named_level(rollouts, columns, reading)
    # A quick signal looks like a level with noise on it, so such a column is a level only if no other is.
    exact = {name: level for name, level in levels.items() if np.mean(level == columns[name]) > 0.5}
    for group in (exact, *({name: levels[name]} for name in levels if name not in exact)):
        found = (_test_of(rollouts, name, level, exact | group, reading) for name, level in group.items())
        if tests := [test for test in found if test is not None]:
            break
    else:
        return rollouts
    stepped, signals = _choose_level(tests, rollouts.offsets)
    if len(signals) > 1:
        raise InputError(
            f"Each of {listed(signals)} answers the steps of {stepped.column!r}. Choose the signal with "
            "--states."
        )
    return _narrowed(rollouts, stepped, signals[0], exact)


def _named_level(rollouts: Rollouts, columns: dict[str, Array], reading: Reading) -> dict[str, Array]:
    flag = "--setpoint" if reading.setpoint else "--input"
    wanted = reading.level or ""
    found = meant(wanted, columns) or meant(split_brackets(wanted)[0], columns)
    if len(found) != 1:
        raise InputError(f"{flag} is {wanted!r}. Give one of the numeric columns {listed(columns)}.")
    if (level := held_level(columns[found[0]], rollouts.offsets)) is None:
        raise InputError(
            f"{flag} {found[0]!r} is never held: it changes all the time, and a step needs a level that "
            f"lasts {SHORTEST_HOLD} rows or more. Name the column that is stepped, or log a step test."
        )
    if rollouts.states == (found[0],):
        raise InputError(f"No signal moves beside {flag} {found[0]!r}. Check the sensor, or --states.")
    return {found[0]: level}


def _candidate_levels(rollouts: Rollouts, columns: dict[str, Array], reading: Reading) -> dict[str, Array]:
    asked = rollouts.states if reading.states else ()
    levels = {}
    for name, column in columns.items():
        if name in asked or not (np.ptp(column) or is_setpoint(name)):
            continue
        level = held_level(column, rollouts.offsets)
        named = is_setpoint(name) or (is_effort(name) and level is not None and (level == column).all())
        if level is not None and (named or jumps(column, level, rollouts.offsets)):
            levels[name] = level
    # A coarse sensor also repeats its readings, but changes far more often than the level that it follows.
    counts = {name: len(changes(level, rollouts.offsets)) for name, level in levels.items()}
    fewest = min(filter(None, counts.values()), default=0)
    return {n: level for n, level in levels.items() if counts[n] <= 3 * fewest or is_setpoint(n)}


def _test_of(
    rollouts: Rollouts, name: str, level: Array, levels: dict[str, Array], reading: Reading
) -> tuple[Stepped, list[str]] | None:
    """The level's role and the signals that answer it best, if any do."""
    signals = {s: y for s, y in zip(rollouts.states, rollouts.x.T, strict=True) if s not in levels}
    steps, named = changes(level, rollouts.offsets), reading.setpoint or is_setpoint(name)
    if not signals or not (len(steps) or reading.level or _begins_with_steps(rollouts, name, level)):
        return None
    if reading.input is None:
        misses = {s: _miss(y, level, steps, rollouts.offsets) for s, y in signals.items()}
        if not named:
            misses = {s: max(miss, _miss_before(signals[s], level, steps)) for s, miss in misses.items()}
        best = min(misses.values())
        if reading.setpoint or best <= (_FOLLOWS_NAMED if named else _FOLLOWS):
            close = [s for s, miss in misses.items() if miss <= _CLEARLY * best + _FOLLOWS / 8]
            return Stepped(name, "setpoint", level), _without_efforts(close)
    begins = steps if len(steps) else rollouts.offsets[:-1]
    answers = {s: _answer(y, begins, steps, rollouts.offsets) for s, y in signals.items()}
    answering = _without_efforts([s for s in signals if answers[s] >= _ANSWERS or reading.level])
    if not answering or not (len(steps) or reading.level or len(signals) == 1):
        return None
    strongest = max(answers[s] for s in answering)
    return Stepped(name, "input", level), [s for s in answering if _CLEARLY * answers[s] >= strongest]


def _begins_with_steps(rollouts: Rollouts, name: str, level: Array) -> bool:
    """A level that no run changes was stepped at the first row, unless these are runs around one rest."""
    first = rollouts.offsets[:-1]
    if np.ptp(level[first]):
        return is_setpoint(name) or is_effort(name)
    starts = rollouts.x[first] - level[first, None]
    one_sided = ((starts > 0).all(axis=0) | (starts < 0).all(axis=0)).any()
    return is_setpoint(name) and bool(one_sided) and level[0] != 0


def _without_efforts(signals: list[str]) -> list[str]:
    return [name for name in signals if not is_effort(name)] or signals


def _holds(begins: Array, steps: Array, offsets: Array) -> list[tuple[int, int]]:
    """The rows from some of `begins` to the next step or the end of the run."""
    edges, begins = np.union1d(steps, offsets), begins[:: 1 + len(begins) // _STEPS_JUDGED]
    ends = edges[np.searchsorted(edges, begins, side="right")]
    return [(a, b) for a, b in zip(begins.tolist(), ends.tolist(), strict=True) if b - a >= SHORTEST_HOLD]


def _miss(y: Array, level: Array, steps: Array, offsets: Array) -> float:
    """How far the signal typically ends from the level, as a share of the levels' range."""
    holds = _holds(np.union1d(steps, offsets[:-1]), steps, offsets)
    misses = [abs(y[b - (b - a) // 4 : b].mean() - level[a]) for a, b in holds]
    span = np.ptp(level) or np.abs(y[offsets[:-1]] - level[0]).max()
    # The upper quartile, so that a level which is mostly 0 is not followed by whatever else is.
    return float(np.quantile(misses, 0.75, method="higher") / span) if misses and span else np.inf


def _miss_before(y: Array, level: Array, steps: Array) -> float:
    """The same just before the steps: a signal may end near an input's value by chance."""
    if not len(steps):
        return 0.0
    return float(np.quantile(np.abs(y - level)[steps - 1], 0.75, method="higher") / np.ptp(level))


def _answer(y: Array, begins: Array, steps: Array, offsets: Array) -> float:
    """How many times further the signal typically moves after a step than it does at the end of a hold."""
    ratios = [
        np.ptp(y[max(a - 1, 0) : b])
        / (np.ptp(y[b - max((b - a) // 10, 3) : b]) + 1e-3 * np.ptp(y[a:b]) + 1e-300)
        for a, b in _holds(begins, steps, offsets)
    ]
    return float(np.median(ratios)) if ratios else 0.0


def _choose_level(tests: list[tuple[Stepped, list[str]]], offsets: Array) -> tuple[Stepped, list[str]]:
    tests = [test for test in tests if len(changes(test[0].values, offsets))] or tests
    tests = [test for test in tests if test[0].kind == "setpoint"] or tests
    tests = [test for test in tests if is_setpoint(test[0].column)] or tests
    # Levels that step together, such as a duty cycle and its voltage, describe the same test.
    moments = {changes(stepped.values, offsets).tobytes() for stepped, _ in tests}
    if len(moments) > 1:
        names, flag = listed(stepped.column for stepped, _ in tests), f"--{tests[0][0].kind}"
        raise InputError(f"Each of {names} is held and stepped. Choose the one under test with {flag}.")
    return tests[0]


def _narrowed(rollouts: Rollouts, stepped: Stepped, signal: str, levels: dict[str, Array]) -> Rollouts:
    name, unit = split_brackets(stepped.column)
    role = f"follows the setpoint {name!r}" if stepped.kind == "setpoint" else f"answers the input {name!r}"
    note = f"This is a step test: {signal!r} {role}. --states, --setpoint and --input override that."
    own = changes(stepped.values, rollouts.offsets)
    if others := [n for n, v in levels.items() if len(np.setdiff1d(changes(v, rollouts.offsets), own))]:
        note += f" {listed(others)} also changed during the test, which is taken not to matter."
    kept = [rollouts.states.index(signal)]
    return replace(
        rollouts,
        states=(signal,),
        x=rollouts.x[:, kept],
        error=None if rollouts.error is None else rollouts.error[:, kept],
        notes=(*(text for text in rollouts.notes if not _lists_columns(text)), note),
        units={**rollouts.units, **({name: unit} if unit else {})},
        steady_columns={},
        stepped=stepped._replace(column=name),
    )


def _lists_columns(note: str) -> bool:
    """The notes on which columns are states no longer apply."""
    return note.startswith(("The states are ", "Not taken as states", "Columns not used"))
