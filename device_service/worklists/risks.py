"""Risk factors as wards write them. Any doubt is settled towards following the baby up."""

import re
from functools import lru_cache
from typing import NamedTuple

from device_service.records.patients import RiskFactor
from device_service.worklists.dates import fold, words
from device_service.worklists.wards import INTENSIVE_CARE, names_intensive_care

LONG_STAY_OVER_DAYS = 5
_PATTERNS = {
    RiskFactor.FAMILY_HISTORY: r"fam(?:ily|ilial)? (?:history|hx|h)|fhx?|hereditar\w+"
    r"|(?:antecedentes?|historia) famil\w+|(?:sordera|hipoacusia) familiar"
    r"|(?:mother|father|parents?|brother|sister|siblings?) (?:is |are )?deaf"
    r"|deaf (?:mother|father|parents?|brother|sister|siblings?)"
    r"|(?:madre|padres?|herman\w+) sord\w+",
    RiskFactor.SEVERE_JAUNDICE: r"severe jaundice|h[iy]perbili\w*|kernicterus|exchange transfusion"
    r"|ictericia (?:grave|severa)|exanguino ?transfusion",
    RiskFactor.AMINOGLYCOSIDES: r"aminogl\w+|gent|genta\w*|amikacina?|(?:tobra|kana|e?strepto|neo)"
    r"m[iy]cina?|netilmicina?|ototoxic\w*",
    RiskFactor.ASPHYXIA: r"as(?:phy|fi)xia|hie|ehi|h[iy]poxi\w+(?: is\w+)?(?: ence\w+)?"
    r"|(?:therapeutic )?(?:cooling|h[iy]poth?ermia)",
    RiskFactor.ECMO: r"ecmo|extracorpor\w+|omec",
    RiskFactor.CONGENITAL_INFECTION: r"c?cmvc?|c[iy]tomegalo\w+|rube(?:ll|ol)a|toxo(?:plasm\w+)?"
    r"|s(?:yph|if)ilis|herpes|hsv|zika|s?torch|(?:congenital|in utero|intrauterine) infections?"
    r"|infecci\w+ (?:congenitas?|intrauterinas?)",
    RiskFactor.CRANIOFACIAL: r"cran[ie]o ?facial\w*|cleft(?: lip| palate)?|microtia|anotia"
    r"|(?:aural|ear|canal) atresia|atresia aural|(?:ear|preauricular) (?:tags?|pits?)"
    r"|(?:micro|h[iy]dro)ce(?:ph|f)al\w+|(?:labio|paladar) (?:leporino|hendido)|fisura palatina",
    RiskFactor.SYNDROME: r"s[iy]ndrom\w+|downs?|t 21|trisom\w+|waardenburg|usher|pendred|alport"
    r"|treacher collins|goldenhar",
    RiskFactor.MENINGITIS: r"mening(?:itis|ite|oence\w+)|ence(?:ph|f)alitis",
    RiskFactor.HEAD_TRAUMA: r"head (?:trauma|injury)|(?:skull|temporal bone) fracture|tce"
    r"|trauma(?:tismo)? crane\w+|fractura (?:de )?crane\w+",
    RiskFactor.CHEMOTHERAPY: r"chemo(?:therapy)?|quimio(?:terapia)?|(?:cis|carbo)platino?",
    RiskFactor.CAREGIVER_CONCERN: r"(?:caregivers?|carers?|parent\w*|maternal|family) concerns?"
    r"|(?:parents?|mother|father|family) (?:is |are )?(?:concerned|worried)"
    r"|(?:preocupacion|sospecha) (?:de los padres|de la madre|del cuidador|familiar|parental)",
    RiskFactor.INTENSIVE_CARE_OVER_5_DAYS: INTENSIVE_CARE,
    # Known words, so that they can be denied, which do not settle a named risk by themselves.
    RiskFactor.OTHER: r"other|otros?|jaundice|ictericia|ventilat\w+|ventilacion|prematur\w+|preterm"
    r"|low birth weight|v?lbw|bajo peso|sepsis|vancom[iy]cina?|furosemid[ae]",
}
_RISKS = {risk: re.compile(rf"\b(?:{pattern})\b") for risk, pattern in _PATTERNS.items()}
_CLAUSES = re.compile(
    r"[,;|+&•]|(?<=[a-z]{2})(?:\. | ?/ ?(?=[a-z]{2})(?!pala))"
    r"|(?<=\S) (?:and|y|e|but|other than|apart from|pero|except\w*|salvo) (?=\S)"
)
_FILLER = re.compile(
    r"\b(?:of|de|del|for|the|la|any|in|en|known|identified|noted|reported|conocid\w+|hay|risks?"
    r"|factors?|factores|indicators?|riesgos?|hearing|loss|deafness|childhood|permanent|sordera"
    r"|hipoacusia|congenital|congenit[ao]s?|bacterial|bacteriana|test|screen|pcr|history|hx"
    r"|antecedentes?|stay|admission|estancia|ingreso|anomal\w+|malforma\w+|drugs?|medications?)\b"
)
_BEFORE = r"(?:no|not|nil|none|without|denies|neg|negative|sin|niega|ningun[oa]?)"
_AFTER = (
    r"(?:no|n|n or a|none|nil|0|false|neg|negative|negativ[oa]s?|absent|ausentes?|ruled out"
    r"|excluded|not (?:detected|present|given)|descartad[oa]s?|no detectad[oa])"
)
_LIST = r"@(?: (?:(?:or|nor|ni|o|u) )@)*"
_DENIED_BEFORE = re.compile(rf"{_BEFORE} {_LIST}")
_DENIED_AFTER = re.compile(rf"{_LIST} {_AFTER}")
_ENDS_DENIED = re.compile(rf"\b{_AFTER}(?: test| screen| pcr)?$")
_BREAK = re.compile(r"\s[-–—]|[-–—]\s|[:(]|[a-z]\.[a-z]{2}")
_NOTHING = re.compile(
    rf"{_AFTER}|{_BEFORE}|na|nad|nk|n or k|nr|null|falso|low|bajo|unknown|desconocidos?"
    r"|not applicable|no (?:aplica|consta|presenta|tiene)|nk?rf|non|aucune?|neant|ras"
    r"|(?:no|none|nil) (?:concerns?|present|note|at birth|apparent|recorded|documented)"
)
_STAY = re.compile(
    r"(?P<under>(?:under|less than|menos de|menor (?:de|a)|up to) )?"
    r"(?P<over>(?:over|more than|longer than|greater than|mas de|mayor (?:de|a)) )?"
    r"(?P<count>\d{1,4}) (?P<unit>d(?:ays?|ias?)?|w(?:ks?|eeks?)?|sem(?:anas?)?|months?|mes(?:es)?"
    r"|h(?:rs?|ours?|oras?)?)\b|\b(?:prolong\w+|long|extended|larga)\b"
)
_BESIDE_A_RISK = re.compile(
    r"\b(?:results?|resultado|status|meds|given|treatment|exposure|confirmed|suspected|positive"
    r"|date|fecha)\b"
)
_DAYS_IN = {"d": 1, "w": 7, "s": 7, "m": 30, "h": 1 / 24}


class Risks(NamedTuple):
    factors: tuple[RiskFactor, ...] = ()
    intensive_care: bool = False
    is_whole: bool = True
    """False if the text says more than the factors do."""


@lru_cache(maxsize=4096)
def read_risks(text: str) -> Risks:
    """A denial holds only in its own clause, and only if that says nothing else."""
    text = re.sub(r"(?<![a-z])-ve\b", " negative", fold(text[:4000]))
    text = re.sub(r"\b(\d+) ?\+ ?(?=[dwh])", r"over \1 ", re.sub(r"\+ve\b", " positive", text))
    text = re.sub(r"[<≤]=?", " under ", re.sub(r">=?|≥", " over ", text)).replace("_", " ")
    clauses = [_read_clause(clause.strip()) for clause in _CLAUSES.split(text)]
    if text.strip() == "+":
        return Risks((RiskFactor.OTHER,), is_whole=False)
    return Risks(
        tuple(dict.fromkeys(factor for clause in clauses for factor in clause.factors)),
        any(clause.intensive_care for clause in clauses),
        all(clause.is_whole for clause in clauses),
    )


def _read_clause(clause: str) -> Risks:
    if not clause.strip(" -–—./"):
        return Risks()
    clause = re.sub(r"\bh/o\b", "of", clause).replace("/", " or ")
    rest = plain = words(clause)
    found: list[tuple[int, RiskFactor]] = []
    for risk, pattern in _RISKS.items():
        if match := pattern.search(rest):
            found.append((match.start(), risk))
            rest = pattern.sub(lambda each: "@".ljust(len(each[0])), rest)
    factors = [risk for _, risk in sorted(found)]
    is_stay = RiskFactor.INTENSIVE_CARE_OVER_5_DAYS in factors
    rest = " ".join(_FILLER.sub("", _STAY.sub("", rest) if is_stay else rest).split())
    is_doubtful = "?" in clause or (not factors and re.search(r"hearing$|test|screen", plain))
    if not is_doubtful and _denies(clause, plain, rest):
        return Risks()
    if is_stay and not _is_long_stay(plain):
        factors[factors.index(RiskFactor.INTENSIVE_CARE_OVER_5_DAYS)] = RiskFactor.OTHER
    factors = factors or [RiskFactor.OTHER]
    is_whole = RiskFactor.OTHER not in factors and not re.sub(r"@|\b(?:or|yes|si)\b| ", "", rest)
    return Risks(tuple(factors), is_stay and names_intensive_care(plain), is_whole)


def _denies(clause: str, plain: str, rest: str) -> bool:
    """`rest` has @ for each risk, and no filler, so it no longer shows what a "no" belongs to:
    "meningitis, no hearing loss" and "no risk - CMV" deny nothing."""
    if _DENIED_BEFORE.fullmatch(rest):
        return not _BREAK.search(clause)
    if _DENIED_AFTER.fullmatch(rest):
        return bool(_ENDS_DENIED.search(plain))
    return bool(_NOTHING.fullmatch(rest))


def _is_long_stay(text: str) -> bool:
    stay = _STAY.search(text)
    if not stay or not stay["count"]:
        return bool(stay)
    days = int(stay["count"]) * _DAYS_IN[stay["unit"][0]]
    return not stay["under"] and days + bool(stay["over"]) / 2 > LONG_STAY_OVER_DAYS


def is_denial(text: str) -> bool:
    """Whether a cell under the name of a risk says that the baby does not have it."""
    return not read_risks(text).factors


def names_one_risk(title: str) -> bool:
    """Whether a column under this title says yes or no to a risk, as "Family history" does."""
    risks = read_risks(title := _BESIDE_A_RISK.sub("", fold(title)).rstrip("? "))
    is_vague = bool(_RISKS[RiskFactor.OTHER].fullmatch(plain := words(title)))
    return bool(risks.factors and risks.is_whole) or (is_vague and not plain.startswith("ot"))
