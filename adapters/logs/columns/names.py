"""What a column's name says: its role and its unit."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

_TIME_UNITS = {
    "ns": r"ns|nsecs?|nanos(econds?)?",
    "us": r"[uμ]s|[uμ]secs?|micros(econds?)?",
    "ms": r"ms|msecs?|millis(econds?)?",
    "s": r"s|se[ck]s?|seconds?|sekunden?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "d": r"days?",
}
_SYMBOL = (
    r"(?:[nuμmckM]?(?:m|s|g|V|A|N|Nm|W|J|Pa|Hz|rad|bar|Ω|T)|deg|°|(?:°|deg)[CF]|K|%|rpm|rev|ft|in|psi|dB"
    rf"|(?i:volts?|amps?|amperes?|degrees?|radians?|met(?:er|re)s?|counts|{'|'.join(_TIME_UNITS.values())}))"
    r"(?:\^?-?[23])?"
)
_UNIT = re.compile(rf"(?:1/)?{_SYMBOL}(?:[/*·_ ]{_SYMBOL})*")
_BRACKETED = re.compile(r"(.*?)(\s*)(?:\[([^\[\]]*)\]|\(([^()]*)\))")
_JOINT = re.compile(r"\s+in\s+|\s*[/,]\s*|[_ ]")
_SYNONYMS = {"volt": "V", "volts": "V", "°": "deg", "degrees": "deg", "radians": "rad"}

_TIME = re.compile(r"t|time|time_?stamp")
_OTHER_TIME = re.compile(
    r"(.*_)?(time|time_?stamp|stamp)|time(_?stamp)?_.*|date_?time|date|datum|elapsed|ts|tout|epoch|utc"
    r"|zeit|uhrzeit|zeitstempel|temps|tiempo|tempo|sec(ond)?s|millis|micros"
)
_RUN = re.compile(
    r"(rollout|run|episode|traj|trajectory|trial|experiment)(_?(id|index|idx|no|nr|num|number))?"
)
_SETPOINT = re.compile(
    r"(.*_)?(set_?point|sp|set|ref|reference|referencia|target|desired|goal|demand|soll(wert)?|consign[ae])"
    r"\d*(_.*)?|r"
)
_EFFORT = re.compile(
    r"(.*_)?(u|op|mv|co|pwm|duty|control|ctrl|effort|drive|throttle|input|power|heater|volts?|voltage|voltaje"
    r"|command|cmd|error|err|pid|[pid]_?term|integral)\d*(_.*)?"
)
_REMARK = re.compile(r"(.*_)?(comment|note|remark|label|event|marker|message|description|name|tag)s?")


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(_normal(text)))


def time_unit(text: str) -> str | None:
    """The value of --time-unit that `text` spells."""
    text = _normal(text).lower()
    return next((unit for unit, spelt in _TIME_UNITS.items() if re.fullmatch(spelt, text)), None)


def standard_unit(text: str) -> str:
    return _SYNONYMS.get(text.lower(), _normal(text))


def plain_unit(text: object) -> str:
    """A unit that a file states in a field of its own, or '' for the ways of saying that there is none."""
    spelt = (
        text.decode(errors="replace") if isinstance(text, bytes) else text if isinstance(text, str) else ""
    )
    spelt = re.sub(r"^\[(.*)\]$", r"\1", spelt.strip(" \0"))
    return "" if spelt.lower() in ("-", "1", "none", "n/a") else spelt


def split_brackets(name: str) -> tuple[str, str | None]:
    """'x [mm]' is x in mm, but 'x[2]' and 'der(x)' have no unit."""
    if (match := _BRACKETED.fullmatch(name.strip())) and match[1]:
        unit = (match[3] or match[4] or "").strip()
        if is_unit(unit) or ((match[2] or match[3]) and not re.fullmatch(r"[\d, ]*", unit)):
            return match[1], unit
    return name.strip(), None


def split_unit(name: str) -> tuple[str, str | None]:
    """Also knows 'x_mm', 'x/mm' and 'x in mm'."""
    base, unit = split_brackets(name)
    if unit is None:
        for joint in _JOINT.finditer(base):
            rest = base[joint.end() :]
            if joint.start() and (is_unit(rest) or time_unit(rest)):
                return base[: joint.start()], rest
    return base, unit


def words(name: str) -> str:
    """`name` without unit or punctuation, in lower_snake_case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", _normal(split_unit(name)[0]))
    return re.sub(r"[\W_]+", "_", spaced).strip("_").lower()


def stated_time_unit(name: str) -> str | None:
    """The unit in a time column's name, as it is written there."""
    if name == "%time":  # rostopic's export
        return "ns"
    last = words(name).rpartition("_")[2]
    return split_unit(name)[1] or (last if time_unit(last) else None)


def is_time(name: str) -> bool:
    base, unit = split_unit(name)
    # A capital T is more often a temperature or a torque than a time.
    if words(name) == "t":
        return bool(time_unit(unit)) if unit else base != "T"
    return bool(_TIME.fullmatch(words(name)))


def may_be_time(name: str) -> bool:
    plain, _, last = words(name).rpartition("_")
    return is_time(name) or bool(_OTHER_TIME.fullmatch(plain if plain and time_unit(last) else words(name)))


def is_run(name: str) -> bool:
    return bool(_RUN.fullmatch(words(name)))


def is_setpoint(name: str) -> bool:
    return bool(_SETPOINT.fullmatch(words(name)))


def is_effort(name: str) -> bool:
    """Whether it is named like what a controller puts out, or works with."""
    return bool(_EFFORT.fullmatch(words(name)))


def is_remark(name: str) -> bool:
    return bool(_REMARK.fullmatch(words(name)))


def matching(wanted: str, names: Iterable[str]) -> list[str]:
    """The names that `wanted` may mean, by the strictest comparison that finds any."""
    spellings = {name: (name, split_brackets(name)[0], split_unit(name)[0]) for name in names}
    for fold in (_normal, lambda text: _normal(text).casefold()):
        for level in range(3):
            if found := [name for name, forms in spellings.items() if fold(forms[level]) == fold(wanted)]:
                return [wanted] if wanted in found else found
    return []


def _normal(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip()
