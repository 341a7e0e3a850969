"""The columns that a model uses, each read as its roles in the formula require."""

from pyvarcomp.errors import DataError
from pyvarcomp.sources.formula.columns import column_value
from pyvarcomp.sources.formula.evaluate import BUILT_IN
from pyvarcomp.sources.formula.expressions import Name
from pyvarcomp.sources.formula.frames import Frame
from pyvarcomp.sources.formula.labels import look_alike_note, numeric_labels, settle_text
from pyvarcomp.sources.formula.model import Model
from pyvarcomp.sources.formula.roles import LABEL_ROLES, Role, column_roles
from pyvarcomp.sources.formula.values import Factor, Numbers, Value, per_row


def model_columns(
    model: Model, frame: Frame, weights_name: str | None, notes: list[str]
) -> dict[str, Value]:
    """At least one column, all of one length, which is not 0."""
    roles = column_roles(model)
    for name in BUILT_IN:
        if name not in frame.names and Name(name) not in model.variables:
            roles.pop(name, None)
    if weights_name is not None:
        roles.setdefault(weights_name, set()).add(Role.NUMBER)
    columns = {name: _column(frame, name, uses, notes) for name, uses in roles.items()}
    lengths = {len(column): name for name, column in columns.items()}
    if len(lengths) > 1:
        listed = ", ".join(f"{name!r} has {length:,}" for length, name in lengths.items())
        raise DataError(f"the columns differ in length ({listed}); give each one value a row")
    if not any(lengths):
        raise DataError("the table has no rows; check how it was read or filtered")
    return columns


def _column(frame: Frame, name: str, roles: set[Role], notes: list[str]) -> Value:
    value = column_value(name, frame.column(name), roles <= LABEL_ROLES, notes)
    if isinstance(value, Factor) and value.is_text:
        value = settle_text(name, value, roles, notes)
    elif isinstance(value, Factor) and not roles <= LABEL_ROLES:
        value = _settle_factor(frame, name, value, roles, notes)
    if isinstance(value, Factor) and (note := look_alike_note(name, value)):
        notes.append(note)
    return value


def _settle_factor(
    frame: Frame, name: str, factor: Factor, roles: set[Role], notes: list[str]
) -> Value:
    """read_table marks the factors that were numbers in the file, and can be so again."""
    if name in frame.attrs.get("numeric_labels", ()):
        return numeric_labels(name, factor)
    codes = frame.attrs.get("value_codes", {}).get(name)
    if codes and all(level in codes for level in factor.levels):
        if roles & {Role.NUMBER, Role.CONVERTED}:
            notes.append(f"The column {name!r} has value labels; its numeric codes are used.")
            return Numbers(per_row(factor, [codes[level] for level in factor.levels]))
        notes.append(
            f"The column {name!r} has value labels, so it is a factor; "
            f"as.numeric({Name(name)}) would use its codes."
        )
    elif Role.CONVERTED in roles:
        notes.append(
            f"as.numeric() gives the level numbers of the factor {name!r}, not its labels."
        )
    return factor
