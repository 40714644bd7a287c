"""The strict base of everything that a parameter file can hold."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from prevatlas.errors import InputError, suggest

T = TypeVar("T")


def _as_list(value: Any) -> Any:
    """Understand one value, ``a, b`` and ``[a, b]`` as lists."""
    if isinstance(value, str):
        text = value.strip()
        if text.startswith("[") and text.endswith("]"):
            text = text[1:-1]
        parts = (part.strip().strip("'\"") for part in text.split(","))
        return [part for part in parts if part]
    return [] if value is None else [value] if isinstance(value, int | float) else value


def _as_proportion(value: Any) -> Any:
    """Understand ``10%``, and 10, which can only be a percentage."""
    if isinstance(value, str) and value.strip().endswith("%"):
        return float(value.strip(" %").replace(",", ".")) / 100
    return value / 100 if isinstance(value, int | float) and 1 < value < 100 else value


Listed = Annotated[list[T], BeforeValidator(_as_list)]


Proportion = Annotated[float, BeforeValidator(_as_proportion), Field(gt=0, lt=1)]


Country = Annotated[str, BeforeValidator(lambda value: "NO" if value is False else value)]  # YAML 1.1's Norway


class Strict(BaseModel):
    """A group of parameters that refuses unknown names. Plain text stands for its ``shorthand`` field."""

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True, str_strip_whitespace=True)
    shorthand: ClassVar[str | None] = None
    paths: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _known_names(cls, given: Any) -> Any:
        if cls.shorthand and (isinstance(given, str) or hasattr(given, "__fspath__")):
            return {cls.shorthand: str(given)}
        if isinstance(given, Mapping):
            for name in given:
                if name not in cls.model_fields:
                    raise ValueError(f"unknown parameter '{name}'. {suggest(name, cls.model_fields)}")
            stated = {n: v for n, v in given.items() if v is not None or cls.model_fields[n].is_required()}
            return {name: str(v) if hasattr(v, "__fspath__") else v for name, v in stated.items()}
        return given

    @classmethod
    def checked(cls, given: Any, where: str = "Parameters") -> Self:
        """Validate, with one readable line for what is wrong."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            problems = _telling(error.errors())[:4]
            raise InputError(f"{where}: " + " ".join(map(_explain, problems))) from None

    def files(self) -> Iterator[str]:
        """Every input file or folder that these parameters name."""
        for name, value in self:
            if name in self.paths and isinstance(value, str):
                yield value
            for part in value.values() if isinstance(value, dict) else value if isinstance(value, list) else [value]:
                if isinstance(part, Strict):
                    yield from part.files()


def _telling(problems: Sequence[Any]) -> list[Any]:
    """Where a parameter may be a switch or a group, and a group was given, leave out that it is no switch."""
    groups = [p["input"] for p in problems if p["type"] == "bool_type" and isinstance(p["input"], Mapping)]
    others = [p for p in problems if not (p["type"] == "bool_type" and p["input"] in groups)]
    return others or list(problems)


def _explain(problem: Mapping[str, Any]) -> str:
    steps = [f"entry {s + 1}" if isinstance(s, int) else s for s in problem["loc"] if "[" not in str(s)]
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "missing":
        message = "this is required"
    elif problem["type"] == "model_type" and problem["input"] is None:
        message = "this analysis needs it. Give it, or list the survey's 'analyses' without this one"
    elif problem["type"] == "model_type":
        message = f"expected 'name: value' pairs, not {problem['input']!r}"
    elif problem["type"] != "value_error":
        message = f"{message[0].lower()}{message[1:]}, not {problem['input']!r}"
    return "".join([" > ".join(steps) + ": " if steps else "", message, "" if message[-1] in ".?" else "."])
