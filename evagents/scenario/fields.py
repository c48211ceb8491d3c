"""The kinds of value that a scenario's keys take."""

from __future__ import annotations

from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo


def _resolve(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise ValueError("give a path in quotes")
    folder = (info.context or {}).get("folder", Path())
    path = Path(str(value).strip()).expanduser()
    if PureWindowsPath(value).drive and not path.is_absolute():
        raise ValueError("that is a Windows drive, which this machine lacks; give a path relative to the scenario")
    if "\\" in str(value) and not (folder / path).exists():
        path = Path(str(path).replace("\\", "/"))
    return (folder / path).resolve()


def _integral(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


File = Annotated[Path, BeforeValidator(_resolve)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Whole = Annotated[int, BeforeValidator(_integral)]
Id = Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, int) else value)]
Crs = Annotated[str, BeforeValidator(lambda value: f"EPSG:{value}" if isinstance(value, int) else value)]
Shape = Literal["exponential", "lognormal", "fixed", "log"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class TableSection(Section):
    file: File | None = None
    layer: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


class PointColumns(Section):
    lon: str | None = None
    lat: str | None = None
