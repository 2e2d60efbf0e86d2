"""The [data] table, and the rows that it gives each agent."""

import glob
import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, StrictInt, TypeAdapter, ValidationInfo, field_validator, model_validator

from agentsim._errors import InputError
from agentsim._problems import Data, split_rows, standardize, synthetic
from agentsim._readers import (
    DataFormat,
    DataOptions,
    Dataset,
    Reading,
    check_limit,
    from_arrays,
    read_dataset,
)
from agentsim._scenario.section import Count, File, NonNegative, Section, Whole, key, stream
from agentsim._types import Array

_SYNTHETIC, _FILE = ["synthetic"], ["file"]
_Column = str | StrictInt
_Columns = Annotated[list[_Column], BeforeValidator(lambda one: [one] if isinstance(one, str | int) else one)]


class DataSection(Section):
    kind: Literal["synthetic", "file", "diabetes"] = key(
        "synthetic",
        "`synthetic` (the paper's recipe), `file` (implied by `path`) or `diabetes` (scikit-learn's).",
    )
    rows: Count = key(720, "Rows per agent.", _SYNTHETIC)
    features: Count = key(2560, "The length of x.", _SYNTHETIC)
    nonzeros: Whole = key(80, "Non-zero entries of the planted x*.", _SYNTHETIC)
    noise: NonNegative = key(0.01, "Standard deviation of the noise in the target.", _SYNTHETIC)
    path: File | list[File] | None = key(
        None, "One file to split; or a list or a pattern (`part-*.csv`) with a file per agent.", _FILE
    )
    format: DataFormat | None = key(None, "The format of a text file, if its content misleads.", _FILE)
    target: _Column | None = key(
        None,
        "The target: a column's name or place (from 0), or an array's name. Default: last column.",
        _FILE,
    )
    ignore: _Columns = key([], "Columns to leave out, by name or place.", _FILE)
    missing: Literal["error", "drop"] = key("error", "What to do with a row that has a missing value.", _FILE)
    header: bool | None = key(None, "Whether the first row names the columns. Default: detected.", _FILE)
    decimal: Literal[".", ","] | None = key(None, "The decimal mark in numbers like 1,234.", _FILE)
    encoding: str | None = key(None, "The text's encoding, such as `cp1251`. Default: detected.", _FILE)
    variable: str | None = key(None, "The features' array in a .mat or .npz, or a workbook's sheet.", _FILE)
    index_base: Literal[0, 1] | None = key(None, "LIBSVM's first index. Default: 0 if it occurs.", _FILE)
    standardize: bool = key(False, "Scale features to mean 0 and variance 1; centre a regression target.")
    split: Literal["contiguous", "shuffled", "sorted", "column"] = key(
        "contiguous", "How rows are dealt to agents. `sorted` is by target."
    )
    split_column: _Column | None = key(
        None, "The column that groups the rows, which is then no feature. Giving it means `column`.", _FILE
    )

    @model_validator(mode="before")
    @classmethod
    def _imply(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("path") is not None:
            table = {"kind": "file", **table}
            return table if table.get("split_column") is None else {"split": "column", **table}
        return table

    @field_validator("path", mode="before")
    @classmethod
    def _expand(cls, value: Any, info: ValidationInfo) -> Any:
        names = value if isinstance(value, list | tuple) else [value]
        if not names or not all(isinstance(name, str | Path) for name in names):
            raise ValueError("expected a file name in quotes, or a list of them")
        files = [file for name in names for file in _matching(name, info)]
        return files[0] if len(files) == 1 else files

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "file" and self.path is None:
            raise ValueError('kind = "file" needs a `path`')
        if self.split == "column" and (self.kind != "file" or self.split_column is None):
            raise ValueError('split = "column" needs a `path` and a `split_column`')
        return self


def _matching(name: str | Path, info: ValidationInfo) -> list[Path]:
    """The file of this name, or those that match it as a pattern, with part-2 before part-10."""
    path: Path = TypeAdapter(File).validate_python(name, context=info.context)
    if path.exists() or not re.search(r"[*?[]", str(name)):
        return [path]
    folder = next(parent for parent in path.parents if parent.exists())  # its name is no pattern
    found = glob.glob(str(path.relative_to(folder)).replace("\\", "/"), root_dir=folder)
    if not found:
        raise ValueError(f"no file matches {str(path)!r}. Patterns are relative to the scenario file")
    found.sort(key=lambda file: (re.sub(r"\d+", lambda digits: digits[0].zfill(20), file), file))
    return [folder / file for file in found]


@dataclass(frozen=True)
class LoadedData:
    data: Data
    rows: int  # in all
    features: int
    target_mean: float  # before standardising
    readings: list[Reading]
    notices: list[str]  # beside those of the readings


def load_data(
    section: DataSection, agents: int, seed: int, *, classify: bool, arrays: tuple[Any, Any] | None = None
) -> LoadedData:
    """Each agent's rows. `arrays` is (A, b), whole or in a block per agent, and replaces the source."""
    planted = None
    if arrays is not None:
        source = from_arrays(*arrays)
    elif section.kind == "file":
        paths = section.path if isinstance(section.path, list) else [section.path]
        options = DataOptions(**{field.name: getattr(section, field.name) for field in fields(DataOptions)})
        source = read_dataset([path for path in paths if path], options)
    elif section.kind == "diabetes":
        from sklearn.datasets import load_diabetes

        source = from_arrays(*load_diabetes(return_X_y=True))
    else:
        check_limit("data: agents × rows × features", agents * section.rows * section.features, "cells")
        check_limit("data", section.features, "features")
        shape = (agents, section.rows, section.features, section.nonzeros)
        data = synthetic(*shape, section.noise, stream(seed, "data"), classify=classify)
        if section.split == "contiguous" and not section.standardize:
            return LoadedData(data, agents * section.rows, section.features, float(np.mean(data.b)), [], [])
        source = Dataset(np.vstack(data.A), np.concatenate(data.b))
        planted = None if section.standardize else data.planted

    A, b = source.A, source.b
    check_limit("data: agents × features", agents * A.shape[1], "cells")
    notices = _scale_notices(A, section.standardize)
    if classify and (arrays is not None or section.kind != "synthetic"):
        b = _classes(b, notices)
    target_mean = float(b.mean())
    if section.standardize:
        A, b = standardize(A, b, centre_target=not classify)
    if source.sizes is None or section.split != "contiguous":
        data = split_rows(A, b, agents, section.split, stream(seed, "split"), source.groups)
    elif len(source.sizes) == agents:
        blocks = [
            slice(end - size, end) for size, end in zip(source.sizes, np.cumsum(source.sizes), strict=True)
        ]
        data = Data([A[block] for block in blocks], [b[block] for block in blocks])
    else:
        raise InputError(
            f"data: {len(source.sizes)} {'files' if source.readings else 'blocks'} for {agents} agents. "
            'Give one per agent, or set split = "shuffled" to pool the rows and deal them again.'
        )
    data = Data(data.A, data.b, planted)
    return LoadedData(data, len(b), A.shape[1], target_mean, list(source.readings), notices)


def _classes(b: Array, notices: list[str]) -> Array:
    values = np.unique(b)
    if len(values) != 2:
        raise InputError(
            f"data: the logistic loss needs a target with two distinct values, not {len(values)}. "
            "Choose another `target`, or another loss."
        )
    if values.tolist() != [-1, 1]:
        notices.append(f"data: the classes {values[0]:g} and {values[1]:g} became -1 and +1.")
    return np.where(b == values[0], -1.0, 1.0)


def _scale_notices(A: Any, standardized: bool) -> list[str]:
    dense = isinstance(A, np.ndarray)
    if standardized:
        return (
            [] if dense else ["data: sparse features are scaled but not centred, so that they stay sparse."]
        )
    sizes = np.maximum(A.max(axis=0), -A.min(axis=0)) if dense else abs(A).max(axis=0).data
    sizes = sizes[sizes > 0]
    if len(sizes) and sizes.max() / 50 > sizes.min():
        return [
            f"data: the features' sizes range from {sizes.min():.3g} to {sizes.max():.3g}, which slows "
            "every method. Consider standardize = true."
        ]
    return []
