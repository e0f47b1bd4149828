"""The net's table: every law and scheme, every option, and cases that hold each pair of them."""

from dataclasses import dataclass
from itertools import combinations

from pymc_extremes import schemes

# Each spelling of ``family=``. A law or a scheme enters the net by being listed in the package.
KINDS = {name: (scheme, law) for scheme in schemes.SCHEMES for name, law in scheme.laws.items()}

# An option, and the keyword that a scheme must list among its own in order to take it.
OPTIONS = {
    "minima": None,
    "covariates": None,
    "history": "historical",
    "loaded": None,  # saved, and opened again
    "logarithm": None,
    "floor": "floor",
    "dry_years": "floor",  # zeros under a logarithm
    "low_outliers": "low_outliers",
    "censoring": "bounds",
    "multiplicative": None,
    "quantiles": None,
    "short_blocks": "blocks_per_year",
    "cluster": "cluster",
    "by_hand": None,
    "mixture": None,
}
NEEDS = {"multiplicative": {"covariates"}, "mixture": {"by_hand"}, "dry_years": {"logarithm"}}
_ONLY_BY_FORMULA = "history logarithm floor dry_years low_outliers multiplicative quantiles"
# No call can ask for both.
UNSPEAKABLE = [
    {"floor", "dry_years"},
    {"pp", "by_hand"},
    *({"by_hand", other} for other in ("lp3", *_ONLY_BY_FORMULA.split())),
]
# Beside the keywords that a scheme does not list: what is refused, and the error's words.
REFUSED = [
    ({"minima", "low_outliers"}, "low_outliers= is for maxima"),
    ({"history", "short_blocks"}, "Historical information .* needs annual maxima"),
    ({"lp3", "logarithm"}, 'family="lp3" takes the logarithm itself'),
    ({"gpd", "multiplicative"}, "A GPD .* has no location"),
    ({"gpd", "quantiles"}, "Quantile and spread apply to block maxima"),
    ({"pp", "quantiles"}, "Quantile and spread apply to block maxima"),
    ({"gpd", "by_hand", "short_blocks"}, "blocks_per_year .* applies to block maxima only"),
    ({"rlargest", "by_hand", "censoring"}, "must be the law of one value"),
    ({"rlargest", "mixture"}, "is a mixture of the r largest"),
]
_MOST_OPTIONS = 5  # in one case, so that each option is also seen without each other


@dataclass(frozen=True)
class Case:
    kind: str
    options: frozenset = frozenset()

    def __str__(self):
        return "+".join(self.traits)

    def __contains__(self, trait):
        return trait == self.kind or trait in self.options

    @property
    def traits(self):
        return [self.kind, *(option for option in OPTIONS if option in self.options)]

    def plus(self, *options):
        needed = set(options).union(*(NEEDS.get(option, ()) for option in options))
        if self.kind == "lp3" and "logarithm" not in options:
            needed.discard("logarithm")
        return Case(self.kind, self.options | needed)

    @property
    def speakable(self):
        return not any(pair <= set(self.traits) for pair in UNSPEAKABLE)

    @property
    def refusal(self):
        """The words with which the fit is refused, or None."""
        for traits, words in REFUSED:
            if traits <= set(self.traits):
                return words
        for keyword in filter(None, map(OPTIONS.get, self.traits[1:])):
            if keyword not in KINDS[self.kind][0].options and "by_hand" not in self:
                return f'{keyword}= does not apply to family="{self.kind}"'
        return None

    @property
    def works(self):
        return self.speakable and not self.refusal

    @property
    def pairs(self):
        return set(combinations(self.traits, 2))


def _smallest_cases():
    """The least case for each pair: of a law and an option, or of two options."""
    cases = [Case(kind).plus(option) for kind in KINDS for option in OPTIONS]
    cases += [Case(kind).plus("by_hand", option) for kind in KINDS for option in OPTIONS]
    cases += [Case("gev").plus(*pair) for pair in combinations(OPTIONS, 2)]
    return [case for case in dict.fromkeys(cases) if case.speakable]


def _filled(case, left, options):
    """The case with those further options that cover most of the pairs that are left."""
    while True:
        larger = [case.plus(option) for option in options]
        larger = [c for c in larger if c.works and len(c.options) <= _MOST_OPTIONS]
        best = max([case, *larger], key=lambda c: len(c.pairs & left))
        if best == case:
            return case
        case = best


def _covering():
    smallest = [case for case in _smallest_cases() if case.works]
    # Each law is sampled with these. A floor under minima would leave no rare level to find.
    first = [Case(kind).plus("minima", "covariates", "history") for kind in KINDS]
    first = [c if c.works else Case(c.kind).plus("minima", "covariates") for c in first]
    cases, left = [], set().union(*(case.pairs for case in smallest))
    for start in first + smallest:
        if start.pairs & left:
            without = ("floor", "dry_years", "by_hand", "mixture") if start in first else ()
            cases.append(_filled(start, left, [o for o in OPTIONS if o not in without]))
            left -= cases[-1].pairs
    return cases


CASES = _covering()
REFUSALS = [case for case in _smallest_cases() if case.refusal]


def enough_for_each_trait(cases):
    """Some of the cases, among which every law and option occurs: for a method that is slow."""
    chosen, seen = [], set()
    for case in cases:
        if case.kind not in seen:
            chosen.append(case)
            seen |= set(case.traits)
    while left := {trait for case in cases for trait in case.traits} - seen:
        chosen.append(max(cases, key=lambda case: len(left.intersection(case.traits))))
        seen |= set(chosen[-1].traits)
    return chosen
