"""What a user can say about files that do not speak for themselves."""

from __future__ import annotations

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from streamscan.readers.messages.settings import DateOrder, Encoding
from streamscan.readers.messages.values import field_key

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class ReadOptions(BaseModel):
    """Each field is a flag and a key of `[files]`. All are found from the file where it is not ambiguous."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    column: tuple[str, ...] | None = Field(
        None,
        description="Which column holds what, as in region=PatientZip or date=onset,report. May be repeated.",
    )
    where: tuple[str, ...] | None = Field(
        None, description="Keep only rows with COLUMN=VALUE, or COLUMN!=VALUE. May be repeated."
    )
    add_up: tuple[str, ...] | None = Field(None, description="Columns whose values are parts of a whole.")
    daily_ids: bool | None = Field(None, description="Ids are unique only within a day.")
    date_order: DateOrder | None = Field(None, description="How to read 03/04/2020.")
    weeks: Literal["iso", "mmwr"] | None = Field(None, description="How weeks are numbered.")
    cumulative: bool | None = Field(None, description="The counts are running totals.")
    replace_counts: bool | None = Field(None, description="Each file's counts replace those sent before.")
    suppressed: int | None = Field(
        None, ge=0, description="The count for a cell such as <5. Default: not known."
    )
    decimal: Literal["point", "comma"] | None = Field(None, description="The decimal mark.")
    separator: str | None = Field(None, description="One character, tab or space, between cells.")
    encoding: Encoding | None = Field(None, description="Of files that are not Unicode.")
    sheet: str | None = Field(None, description="The sheet of a workbook, or the table of a JSON file.")
    layer: str | None = Field(None, description="The layer of a map that has several.")
    region_id: str | None = Field(None, description="The map's property that holds the ids.")
    coordinates: Literal["latlon", "xy"] | None = Field(None, description="Degrees or plane coordinates.")
    format: Literal["table", "json", "hl7", "fhir", "satscan", "flexscan"] | None = Field(
        None, description="The format of the cases."
    )
    feed: str | None = Field(None, description="The feed whose settings apply to a file of messages.")
    test_messages: bool | None = Field(None, description="Count messages marked as tests.")

    @field_validator("column")
    @classmethod
    def _pairs(cls, pairs: tuple[str, ...] | None) -> tuple[str, ...] | None:
        """A name alone is one more for the date."""
        whole: list[str] = []
        for pair in pairs or ():
            is_another_date = "=" not in pair and whole and field_key(whole[-1].partition("=")[0]) == "date"
            whole.append(f"date={pair}" if is_another_date else pair)
            role, _, name = whole[-1].partition("=")
            if not field_key(role) or not name.strip():
                raise ValueError(f"{pair!r} must be what the column holds, = and its name: region=PatientZip")
        return pairs and tuple(whole)

    @field_validator("where", "add_up", mode="before")
    @classmethod
    def _one_or_more(cls, given: object) -> object:
        return [given] if isinstance(given, str) else given

    @field_validator("where")
    @classmethod
    def _conditions(cls, conditions: tuple[str, ...] | None) -> tuple[str, ...] | None:
        for condition in conditions or ():
            if "=" not in condition or not condition.partition("=")[0].strip(" !"):
                raise ValueError(f"{condition!r} must be a column, = or != and a value: measure=cases")
        return conditions

    @field_validator("separator")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        text = _SEPARATORS.get(text or "", text)
        if text is not None and (len(text) != 1 or text in '"\r\n'):
            raise ValueError("must be one character, tab or space")
        return text

    def named(self, role: str) -> list[str]:
        """The column names given for a role. Commas may part several dates, or belong to a name."""
        pairs = (pair.partition("=") for pair in self.column or ())
        names = [name.strip() for given, _, name in pairs if field_key(given) == role]
        if role != "date":
            return names
        return [each.strip() for name in names for each in dict.fromkeys([name, *name.split(",")])]

    def overridden_by(self, flags: ReadOptions) -> ReadOptions:
        """A flag replaces the key of its name, and `--column` only the pairs of the roles that it names."""
        changes = flags.model_dump(exclude_unset=True, exclude={"column"})
        if flags.column:
            kept = [pair for pair in self.column or () if not flags.named(field_key(pair.partition("=")[0]))]
            changes["column"] = (*kept, *flags.column)
        return self.model_copy(update=changes)
