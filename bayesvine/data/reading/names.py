"""What a column's name suggests about its contents, in the commoner European languages."""

import re

from bayesvine.data.likeness import words_of

_LAST_WORD = r"(?:.* )?(?:{})"
_ANY_WORD = _LAST_WORD + "(?: .*)?"
_MEANINGS = {
    "identifier": _LAST_WORD.format("id|ids|identifier|nr|usubjid|subjid|seqn|mrn")
    + "|id .*|.* no|patient|subject|participant|respondent"
    + "|record|case|sample|probe|echantillon|muestra",
    "place": _LAST_WORD.format("site|station|stn|location|well|messstelle|estacion")
    + "|(?:site|station|location|well) (?:name|code)",
    "code": _LAST_WORD.format("cd|codes?|qc|quality|attributes|comments?|notes?") + r"|qn \d+",
    "occasion": _LAST_WORD.format("visit|visit ?num|week|time ?point|depth|replicate|rep"),
    "date": _ANY_WORD.format("date|dob|datum|fecha"),
    "progress": r"progress|finished|duration in seconds|.* complete",
    "flag": _ANY_WORD.format(
        "flags?|qual|qualifiers?|q|remarks?|rmk|sign|operator|vorzeichen|kennung|kennzeichen|signe"
        "|cens?|censor(?:ed|ing)?|detection condition"
    ),
    "detected": _LAST_WORD.format("detect(?:ed|ion)?(?: flag)?"),
    "undetected": _LAST_WORD.format("no[nt] ?detect(?:ed)?(?: flag)?|nd|bdl|below lo[dq]"),
    "limit": _LAST_WORD.format("m?dl|rl|lod|loq|nachweisgrenze|bestimmungsgrenze")
    + "|.*(?:detection|reporting|quantitation) limit.*",
    "quantity": "(?:analyte|parameter|parametre|parametro|characteristic|determinand|constituent"
    "|compound|chemical|substance|pollutant|variable|test|assay|stoff)(?: name| label)?"
    "|param(?:cd)?|parm cd|lbtest(?:cd)?",
    "result": "(?:result|value|concentration|conc|measurement|(?:mess)?wert|ergebnis|valeur"
    "|resultat|valor|resultado)(?: measure)?(?: va| value)?|lborres|aval",
    "unit": _LAST_WORD.format("units?|unit code|uom|einheit|unite|unidad"),
    "rain": ".*(?:rain|pre?ci?p|pcp|ppt|snow|niederschlag|regen|pluie|lluvia).*",
    "year": "(?:water |obs )?year|yr|yy|yyyy|jahr|annee|an|ano|anno|jaar|rok|ar|y|年",
    "month": "(?:obs )?month|mon?|m[mn]?|mnth|mth|monat|mois|mes|mese|maand|miesiac|manad|月",
    "day": "(?:obs )?day|d[yda]?|day of month|tag|jour|dia|giorno|dag|dzien|日",
    "day of year": "doy|yday|jday|day of year|julian day|julian|day",
    "hour": "(?:hour|hr?|hh|hhmm|stunde|heure|hora|ora|uur|godzina|時)"
    "(?: ending| beginning| utc| gmt| lst)?",
    "minute": "minute|min|mn|mi|mm|minuto|minuut|minuta",
    "second": "second|sec|ss|sekunde|seconde|segundo",
}
_PATTERNS = {meaning: re.compile(pattern) for meaning, pattern in _MEANINGS.items()}


def means(name: str, *meanings: str) -> bool:
    """Return whether a name has one of these meanings, with or without a remark in brackets."""
    texts = name, re.split(r"[(\[]", name)[0]
    spellings = {" ".join(words_of(text, digits=True)) for text in texts}
    return any(_PATTERNS[meaning].fullmatch(text) for meaning in meanings for text in spellings)
