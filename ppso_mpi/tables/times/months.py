"""The names of the months and the days, as dates are written with them."""

import functools
import unicodedata

# In English, German, French, Spanish, Italian, Dutch and Portuguese, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar feber fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre setiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_SMALL_WORDS = {"st", "nd", "rd", "th", "er", "of", "de", "at", "on"}  # as in "1st of May"
_SHORTEST_NAME = 3  # letters


@functools.lru_cache(maxsize=1024)
def month_of(word: str) -> int | None:
    """Return the number of the month that a word names, in full or cut short. "Junction" names none."""
    plain = unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode().lower()
    months = [number for number, names in enumerate(_MONTHS, start=1) if _begins_any(plain, names)]
    return months[0] if len(months) == 1 else None


def is_filler(word: str) -> bool:
    """Return True if a word of a date adds nothing to it, as the day of the week does."""
    return word.lower() in _SMALL_WORDS or _begins_any(word.lower(), _WEEKDAYS)


def _begins_any(word: str, names: str) -> bool:
    return len(word) >= _SHORTEST_NAME and any(name.startswith(word) for name in names.split())
