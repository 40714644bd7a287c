"""The strict base of everything that a parameter file can hold."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from os import PathLike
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
    if isinstance(value, int | float):
        return [value]
    return [] if value is None else value


def _as_proportion(value: Any) -> Any:
    """Understand ``10%``, and 10, which can only be a percentage."""
    if isinstance(value, str) and value.strip().endswith("%"):
        return float(value.strip(" %").replace(",", ".")) / 100
    if isinstance(value, int | float) and 1 < value < 100:
        return value / 100
    return value


def _as_country(value: Any) -> Any:
    """Restore Norway's code, NO, which YAML 1.1 reads as false."""
    return "NO" if value is False else value


Listed = Annotated[list[T], BeforeValidator(_as_list)]
Proportion = Annotated[float, BeforeValidator(_as_proportion), Field(gt=0, lt=1)]
Country = Annotated[str, BeforeValidator(_as_country)]


def unknown_names(given: Iterable[str], known: Collection[str]) -> str:
    """Name each parameter that is not known, with a suggestion. The text is empty if there is none."""
    return " Also, ".join(f"unknown parameter '{name}'. {suggest(name, known)}" for name in given if name not in known)


class Strict(BaseModel):
    """A group of parameters that refuses unknown names.

    Attributes:
        shorthand: the field that is meant when plain text is given in place of the whole group.
        paths: the fields that name input files or folders.
    """

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True, str_strip_whitespace=True)
    shorthand: ClassVar[str | None] = None
    paths: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _known_names(cls, given: Any) -> Any:
        """Refuse unknown names, turn paths into text, and let an optional parameter of None take its default."""
        if cls.shorthand and isinstance(given, str | PathLike):
            return {cls.shorthand: str(given)}
        if not isinstance(given, Mapping):
            return given
        unknown = unknown_names(given, cls.model_fields)
        if unknown:
            raise ValueError(unknown)
        stated = {}
        for name, value in given.items():
            if value is not None or cls.model_fields[name].is_required():
                stated[name] = str(value) if isinstance(value, PathLike) else value
        return stated

    @classmethod
    def checked(cls, given: Any, where: str = "Parameters") -> Self:
        """Validate the parameters, or raise an ``InputError`` that says in one line what is wrong ``where``."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            problems = _worth_reporting(error.errors())
            raise InputError(f"{where}: " + " ".join(map(_explain, problems))) from None

    def files(self) -> Iterator[str]:
        """Yield every input file or folder that these parameters name, in nested groups too."""
        for name, value in self:
            if name in self.paths and isinstance(value, str):
                yield value
            if isinstance(value, dict):
                value = list(value.values())
            parts = value if isinstance(value, list) else [value]
            for part in parts:
                if isinstance(part, Strict):
                    yield from part.files()


def _worth_reporting(problems: list[Any]) -> list[Any]:
    """Leave out the complaint that a group is not true or false, if there is any other.

    Some parameters may be either a switch or a group. For a faulty group, pydantic objects to both readings.
    """
    others = [each for each in problems if each["type"] != "bool_type" or not isinstance(each["input"], Mapping)]
    return others or problems


def _explain(problem: Mapping[str, Any]) -> str:
    """Write one of pydantic's problems as a sentence, after the path to the parameter."""
    kind = problem["type"]
    given = problem["input"]
    message = problem["msg"].removeprefix("Value error, ")
    if kind == "missing":
        message = "this is required"
    elif kind == "model_type" and given is None:
        message = "this analysis needs it. Give it, or list the survey's 'analyses' without this one"
    elif kind == "model_type":
        message = f"expected 'name: value' pairs, not {given!r}"
    elif kind != "value_error":
        message = f"{message[0].lower()}{message[1:]}, not {given!r}"
    if not message.endswith((".", "?")):
        message += "."

    steps = []
    for step in problem["loc"]:
        if isinstance(step, int):
            steps.append(f"entry {step + 1}")
        elif "[" not in step:  # with a bracket, it is pydantic's name for a type
            steps.append(step)
    path = " > ".join(steps)
    return f"{path}: {message}" if steps else message
