"""The shortest form of a result that is quick to find. Every result goes through `simplest`.

It tries forms that are equal under the model's conditions, and keeps the one with the fewest names and numbers. A
formula that is too long to read is left as it was derived, and so is one that no form improves on.
"""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import sympy as sp

from symq.algebra.any_law import LawMoment, LawTransform
from symq.algebra.assignment import Condition, loads
from symq.algebra.cases import CASES, KINKED, Signs, across_a_kink, settled
from symq.algebra.defined import Defined, Member, definitions_in, parameters_of
from symq.algebra.definitions import Root, Value, inline, named
from symq.algebra.field import Field, RationalFunction
from symq.algebra.known_series import summed
from symq.algebra.reducing import holds, is_surd, modulo, surds_in, without_surds_below
from symq.algebra.sizes import size, whole_size
from symq.algebra.symbols import VARIABLES, n
from symq.errors import LimitError, PrecisionError
from symq.numeric.limits import limits

LONGEST = 100  # names and numbers in a formula that is worth the search
_TERMS = 120  # of a polynomial on the way
_SHORT_NAME = 8  # the size up to which a definition is a ratio of rates, in which a formula may be rewritten
_NAMING = 2  # what it costs to name a part that occurs once. A name that the derivation chose is worth that much.


def simplest(
    expression: sp.Expr,
    conditions: Sequence[Condition] = (),
    is_rho: Callable[[sp.Expr], bool] = lambda load: False,
    *,
    effort: int = 1,
) -> sp.Expr:
    """`is_rho` says whether the model calls a load ρ. `effort` multiplies the sizes at which the search gives up."""
    if not isinstance(expression, sp.Expr) or expression.is_Matrix:
        return expression
    if size(expression) <= effort * LONGEST and _may_shorten(expression, effort):
        with (
            contextlib.suppress(LimitError, ZeroDivisionError, PrecisionError),
            limits(formula_terms=effort**2 * _TERMS),
        ):
            expression = _upright(_search(expression, conditions, is_rho, effort), conditions)
    return _with_sums_named(expression)


def _with_sums_named(expression: sp.Expr) -> sp.Expr:
    """A sum that occurs twice gets a name, unless it depends on an index or on a count, or holds only in one case."""
    if not expression.has(sp.Sum) or expression.has(sp.Piecewise, sp.Heaviside, sp.KroneckerDelta):
        return expression
    counts = Counter(node for node in sp.preorder_traversal(expression) if isinstance(node, sp.Sum))
    outer = expression.free_symbols - {n}
    repeated = sorted((x for x in counts if counts[x] > 1 and x.free_symbols <= outer), key=sp.default_sort_key)
    names = {x: named(f"S{i}" if len(repeated) > 1 else "S", x) for i, x in enumerate(repeated, 1)}
    return min(expression, expression.xreplace(names), key=whole_size) if names else expression


def _may_shorten(expression: sp.Expr, effort: int) -> bool:
    """With numbers for parameters, plain arithmetic has been done already. Digits never wait for this search."""
    if expression.has(sp.oo, -sp.oo, sp.nan, sp.zoo) and not expression.has(sp.Sum):
        return False
    if expression.has(sp.MatrixExpr, sp.MatrixBase) or (expression.is_Atom and not isinstance(expression, Defined)):
        return False
    if effort > 1 or parameters_of(expression) - set(VARIABLES):
        return size(expression) > 2 or expression.has(Defined, *CASES)
    return expression.has(sp.Piecewise, sp.Sum) or any(is_surd(x) and x.is_number for x in expression.atoms(sp.Pow))


def _search(given: sp.Expr, conditions: Sequence[Condition], is_rho: Callable[[sp.Expr], bool], effort: int) -> sp.Expr:
    values = [x for x in definitions_in(given) if type(x.definition) is Value]
    names = [x for x in values if _is_ratio(x)]
    signs = Signs(conditions)

    def cost(form: sp.Expr) -> tuple[int, int]:
        worth = _NAMING + size(given) // 10  # a long formula is not worth a name's loss for one symbol
        return whole_size(form) - worth * len(set(values).intersection(definitions_in(form))), size(form)

    def shortened(form: sp.Expr, in_terms_of: Sequence[Defined]) -> sp.Expr:
        if form.has(*CASES):
            form = settled(form, signs)
            form = min(form, across_a_kink(form), key=size) if form.has(*KINKED) else form
        return _Forms(in_terms_of)(form)

    plain = _written_out(given, names)
    forms = [given, shortened(given, names)]
    if names:
        forms.append(shortened(plain, []))
    if len(names) < len(values) and whole_size(given) <= effort * LONGEST // 2:
        with contextlib.suppress(LimitError):
            if size(whole := inline(given)) <= effort * LONGEST:
                forms.append(shortened(whole, []))
    best = min((form for form in forms if whole_size(form) <= whole_size(given)), key=cost)
    if effort == 1 and cost(given)[0] - cost(best)[0] <= size(given) // 8 and not given.has(*CASES):
        best = given  # the derivation's own arrangement says more than a name or two saved

    # The load, if the derivation did not name it.
    found = loads(conditions)
    if (
        len(found) == 1
        and size(best) > 3
        and all(x.name != "rho" for x in (*definitions_in(given), *given.free_symbols))
    ):
        rho = named("rho", _Forms([])(inline(found[0])), positive=True)
        if isinstance(rho, Defined) and _is_ratio(rho) and rho.parameters <= parameters_of(best):
            in_rho = _Forms([*names, rho])(best)
            spare = min(1, whole_size(given) - whole_size(best))
            allowance = _NAMING if rho.definition.expressions()[0].has(LawMoment) else spare
            is_shorter = size(in_rho) < size(best) and whole_size(in_rho) <= whole_size(best) + allowance
            if is_shorter and not in_rho.is_Atom and is_rho(inline(rho)):
                return in_rho
    return best


def _upright(expression: sp.Expr, conditions: Sequence[Condition]) -> sp.Expr:
    """With μ − λ for λ − μ, below the line and in exponents, where the conditions say that it is the positive one."""
    if not loads(conditions):
        return expression
    signs = Signs(conditions)
    expression = expression.xreplace({x: _decaying(x, signs) for x in expression.atoms(sp.exp)})
    if not expression.is_Mul:
        return expression
    turned = [x for x in expression.args if x.is_Pow and x.exp == -1 and x.base.is_Add and signs(x.base) == -1]
    if len(turned) != 1:
        return expression
    rest = expression / turned[0]
    logarithms = [x for x in sp.Mul.make_args(rest) if isinstance(x, sp.log)]
    forms = [rest / x * sp.log(1 / x.args[0]) for x in logarithms if not rest.could_extract_minus_sign()]
    return min((form / -turned[0].base for form in (*forms, -rest)), key=size)


def _decaying(power: sp.exp, signs: Signs) -> sp.Expr:
    factors = sp.Mul.make_args(power.exp)
    negative = [x for x in factors if x.is_Add and len(factors) > 1 and signs(x) == -1]
    if len(negative) != 1 or factors[0].is_negative:
        return power
    return sp.exp(sp.Mul(-1, *(-x if x in negative else x for x in factors)))


def _is_ratio(name: Defined) -> bool:
    value = name.definition.expressions()[0]
    return size(value) <= _SHORT_NAME and not value.has(Defined, *CASES, *VARIABLES) and bool(name.parameters)


def _is_long_name(symbol: sp.Symbol) -> bool:
    return isinstance(symbol, Defined) and type(symbol.definition) is Value and not _is_ratio(symbol)


def _written_out(expression: sp.Expr, names: Sequence[Defined]) -> sp.Expr:
    return expression.xreplace({name: name.definition.expressions()[0] for name in names})


def _is_arithmetic(node: sp.Basic) -> bool:
    return bool(node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer))


class _Forms:
    """Call it for the shortest form of an expression, in which the `names` may stand at no cost."""

    def __init__(self, names: Sequence[Defined]) -> None:
        self._names = {name: name.definition.expressions()[0] for name in names}
        self._found: dict[sp.Basic, sp.Basic] = {}
        self._polished: dict[sp.Expr, sp.Expr] = {}

    def __call__(self, node: sp.Basic) -> sp.Basic:
        if node not in self._found:
            self._found[node] = self._shortest(node)
        return self._found[node]

    def _shortest(self, node: sp.Basic) -> sp.Basic:
        if not _is_arithmetic(node):
            return self._inside(node)
        node = self._inside(node)
        if size(node) <= 1 or not _is_arithmetic(node) or (size(node) == 2 and not self._names):
            return node
        forms = [node, *self._rational_forms(_with_plain_exponents(node))]
        if node.is_Add and any(size(term) > 4 for term in node.args):
            forms.append(sp.Add(*map(self, node.args)))
        return min(map(_powers_joined, forms), key=size)

    def _inside(self, node: sp.Basic) -> sp.Basic:
        """With the arguments of its functions shortened, and its own arithmetic left as it is."""
        if not node.args or isinstance(node, Member | LawMoment):
            return node
        if _is_arithmetic(node):
            parts = [self._inside(x) for x in node.args]
        elif isinstance(node, sp.Piecewise):
            return sp.Piecewise(*((self(value), when) for value, when in node.args))
        elif isinstance(node, sp.Sum | sp.Product):
            if isinstance(node, sp.Sum) and (closed := summed(node)) is not node:
                return self._inside(closed)
            parts = [self(node.function) if node.has(Member) else node.function, *node.limits]
        elif node.is_Pow or isinstance(node, sp.exp | sp.log | sp.besseli | sp.sin | sp.cos | LawTransform):
            parts = [self(x) for x in node.args]
        else:
            return node
        return node if tuple(parts) == node.args else node.func(*parts)

    def _rational_forms(self, node: sp.Expr) -> Iterator[sp.Expr]:
        equations = [(x, _equation(x, self._names)) for x in node.atoms(Defined) if isinstance(x.definition, Root)]
        equations.sort(key=lambda pair: sp.default_sort_key(pair[0]))
        surds = surds_in(node)
        known = [*self._names, *self._names.values(), *(zero for _, zero in equations), *(x**2 for x in surds)]
        field = Field(node, *known)
        value = field(node)
        for name, meaning in self._names.items():
            value = value.at(name, field(meaning)) if holds(value, name) else value
        values = [value]
        with contextlib.suppress(LimitError, ZeroDivisionError):
            for reduced in (modulo(value, equations), without_surds_below(value, surds)):
                values += [reduced] * bool(reduced - value and _terms(reduced) <= _terms(value) + 1)
        for value in values:
            yield from self._arranged(value)
            if (renamed := self._in_names(value)) is not value:
                yield from self._arranged(renamed)

    def _in_names(self, value: RationalFunction) -> RationalFunction:
        """With one parameter of each name's definition eliminated."""
        field = value.field
        for name, meaning in self._names.items():
            relation = (field(meaning) - field(name)).numerator()
            options = []
            for x in field.generators:
                if x != name and relation.degree(x) == 1 and holds(value, x):
                    constant, slope = relation.coefficients(x)
                    options.append(value.at(x, -constant / slope))
            value = min(options, key=_weight, default=value)
        return value

    def _arranged(self, value: RationalFunction) -> Iterator[sp.Expr]:
        """Factored, and as a sum over its functions, such as exponentials and moments."""
        yield self._factored(value)
        field, bottom = value.field, value.denominator()
        parts = [x for x in field.generators if not x.is_Symbol or _is_long_name(x)]
        functions = [x for x in parts if value.degree(x) > 0 and not holds(bottom, x)]
        terms = [(sp.S.One, value)]
        for x in functions:
            terms = [(a * x**k, c) for a, term in terms for k, c in enumerate(term.coefficients(x)) if c]
        if 1 < len(terms) <= 8:
            yield sp.Add(*(factor * self._either(term) for factor, term in terms))

    def _either(self, value: RationalFunction) -> sp.Expr:
        renamed = self._in_names(value)
        return min(map(self._factored, [value] if renamed is value else [value, renamed]), key=size)

    def _factored(self, value: RationalFunction) -> sp.Expr:
        product = value.expr()
        powers = [
            factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
            for factor in sp.Mul.make_args(product)
        ]
        grouped = sp.Mul(*(self._grouped(base) ** k if base.is_Add else base**k for base, k in powers))
        forms = [product, grouped]
        for name, meaning in self._names.items():
            forms += [grouped * (name / meaning) ** k for k in (1, -1) if meaning.is_Mul]
        return min(forms, key=size)

    def _grouped(self, polynomial: sp.Expr) -> sp.Expr:
        """A sum, gathered by the powers of whichever symbol makes it shortest."""
        if polynomial not in self._polished:
            # SymPy merges exponentials as it multiplies, so the sum may have generators that its source lacks.
            field = Field(polynomial, *self._names, *self._names.values())
            forms, value = [polynomial], field(polynomial)
            if (renamed := self._in_names(value)) is not value:
                forms.append(renamed.expr())
            if 2 < len(polynomial.args) <= 16:
                shared = [x for x in field.generators if 0 < value.degree(x) < len(polynomial.args) - 1]
                forms += [value.collected(x) for x in shared[:6]]
            self._polished[polynomial] = min(forms, key=size)
        return self._polished[polynomial]


def _equation(root: Defined, names: dict[Defined, sp.Expr]) -> sp.Expr:
    return root.definition.equation(root).lhs.xreplace(names)  # type: ignore[attr-defined]


def _terms(value: RationalFunction) -> int:
    return len(value.top) + len(value.bottom)


def _weight(value: RationalFunction) -> int:
    """A quick guide to the length in print."""
    return sum(1 + sum(map(bool, powers)) for side in (value.top, value.bottom) for powers in side.monoms())


def _with_plain_exponents(node: sp.Expr) -> sp.Expr:
    """xⁿ⁻¹ as xⁿ/x, so that the x can cancel."""
    if _is_arithmetic(node):
        parts = tuple(map(_with_plain_exponents, node.args))
        return node if parts == node.args else node.func(*parts)
    if node.is_Pow and node.exp.is_Add and (shift := node.exp.as_coeff_Add()[0]).is_Integer and node.base.is_positive:
        return node.base ** (node.exp - shift) * node.base**shift
    return node


def _powers_joined(product: sp.Expr) -> sp.Expr:
    """One exponential for several, and xⁿ⁻¹ for xⁿ/x."""
    if not product.is_Mul:
        return product
    bases = [x.as_base_exp()[0] for x in product.args if not isinstance(x, sp.exp)]
    if len(set(bases)) < len(bases):
        product = sp.powsimp(product, combine="exp")
    exponentials = [x for x in sp.Mul.make_args(product) if isinstance(x, sp.exp)]
    if len(exponentials) > 1:
        exponent = sp.Add(*(x.exp for x in exponentials))
        product = product / sp.Mul(*exponentials) * sp.exp(min(exponent, Field(exponent)(exponent).expr(), key=size))
    return product
