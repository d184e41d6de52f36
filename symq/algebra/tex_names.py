"""Names and words as LaTeX. Whatever a user typed stays text."""

from __future__ import annotations

import functools
import re
import unicodedata

from sympy.printing.latex import greek_letters_set

_CAPITALS = ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega")
_GREEK = {name: f"\\{name}" for name in (*greek_letters_set - {"omicron"}, *_CAPITALS, "ell", "varphi", "varepsilon")}
_GREEK |= {"lam": r"\lambda", "lamda": r"\lambda", "lambda": r"\lambda", "Lamda": r"\Lambda"}
_NAME = re.compile(r"\\?([A-Za-z]+?)(hat|tilde|bar)?([0-9]*)((?:_[A-Za-z0-9+-]+)*)('*)(\*?)('*)")

# A lone letter, but not the words "a", "A" and "I", an "s" after an apostrophe, or part of "M/G/1" or "e.g.".
_SYMBOL_IN_PROSE = re.compile(
    r"(?<![A-Za-z'’/.-])((?:[A-Za-zα-ωΑ-Ω]_[A-Za-z0-9]+|(?![aAI]\s)[A-Za-z][0-9]?)\*?)(?![A-Za-z/]|\.[a-z])"
)

_ESCAPES = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
}
_SIGNS = {"…": r"\ldots", "−": "-", "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "∞": r"\infty", "×": r"\times"}
_SIGNS |= {"·": r"\cdot", "→": r"\to", "↔": r"\leftrightarrow", "′": "'", "½": "1/2", "≈": r"\approx", "⊗": r"\otimes"}
_ACCENTS = {"\u0301": "'", "\u0300": "`", "\u0308": '"', "\u0302": "^", "\u0303": "~"}
_ACCENTS |= {"\u0304": "=", "\u0306": "u", "\u0307": ".", "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0323": "d"}
_ACCENTS |= {"\u0327": "c", "\u0326": "c", "\u0328": "c", "\u0331": "b"}  # the plain fonts have one hook for all three
_LETTERS = {
    letter: f"{{\\{name}}}"
    for letter, name in zip("ßæÆœŒøØłŁı", ["ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L", "i"], strict=True)
}
_LETTERS |= {
    "đ": r"\={d}",
    "Đ": r"\={D}",
    "ð": "dh",
    "Ð": "Dh",
    "þ": "th",
    "Þ": "Th",
    "¿": "?`",
    "¡": "!`",
    "§": r"\S{}",
}
_LETTERS |= {"–": "--", "—": "---", "’": "'", "‘": "`", "“": "``", "”": "''", "„": ",,", "\xa0": "~"}
_LETTERS |= {"«": r"$\ll$", "»": r"$\gg$", "°": r"${}^{\circ}$", "±": r"$\pm$", "µ": r"$\mu$"}
_MATH_ACCENTS = {"'": "acute", "`": "grave", '"': "ddot", "^": "hat", "~": "tilde"}


def greek_name(character: str) -> str | None:
    match = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    return match and (match[2].lower() if match[1] == "SMALL" else match[2].title())


def latex_text(text: str) -> str:
    """Any text for LaTeX's text mode. Nothing in it can act as a command, and pdflatex accepts every character."""

    def escaped(character: str) -> str:
        if character.isascii():
            return _ESCAPES.get(character, character if character.isprintable() else " ")
        if mathematics := _SIGNS.get(character) or _GREEK.get(greek_name(character) or ""):
            return f"${mathematics}$"
        plain = unicodedata.normalize("NFKD", character)
        kind = unicodedata.decomposition(character).partition(" ")[0]
        if kind in ("<sub>", "<super>") and plain.isascii() and plain.isalnum():
            return f"${{}}{'_' if kind == '<sub>' else '^'}{{{plain}}}$"
        if plain[0].isascii() and plain[0].isalpha() and plain[1:] and all(mark in _ACCENTS for mark in plain[1:]):
            return functools.reduce(lambda letter, mark: f"\\{_ACCENTS[mark]}{{{letter}}}", plain[1:], plain[0])
        if plain.isascii() and plain.isalpha():  # a ligature
            return plain
        return _LETTERS.get(character, f"[U+{ord(character):04X}]")

    return "".join(map(escaped, unicodedata.normalize("NFC", text)))


def latex_words(text: str) -> str:
    """Any text for LaTeX's math mode, in a form that MathJax and KaTeX read too."""
    escaped = re.sub(  # they know no accents in text
        r"""\\(['`"^~])\{([A-Za-z])\}""", lambda x: rf"$\{_MATH_ACCENTS[x[1]]}{{\mathrm{{{x[2]}}}}}$", latex_text(text)
    )
    pieces = re.split(r"(?<!\\)\$", escaped.replace("--", "-"))
    return "".join(f"{{{x}}}" if i % 2 else f"\\text{{{x}}}" for i, x in enumerate(pieces) if x)


def latex_prose(word: str) -> str:
    """One word of a derivation's sentence, with the symbols in it, such as m, G_R or T*, set as mathematics."""
    pieces = _SYMBOL_IN_PROSE.split(word)
    return "".join(f"{{{latex_name(x)}}}" if i % 2 else latex_words(x) for i, x in enumerate(pieces))


class Verbatim(str):
    """A name that is printed as it is typed."""


def latex_name(name: str) -> str:
    """A symbol's name: rho1 as ρ₁, a_1_2 as a with the subscript 1;2, T* as T*, Rhat as R̂. Any other name is text."""
    spelled = "".join(greek_name(character) or character for character in unicodedata.normalize("NFKC", name))
    match = _NAME.fullmatch(re.sub(r"_\{([A-Za-z0-9;]+)\}", lambda m: "_" + m[1].replace(";", "_"), spelled))
    if match is None or isinstance(name, Verbatim) or (spelled.startswith("\\") and match[1] not in _GREEK):
        return latex_words(name)
    base, accent, digits, subscripts, primes, star, later_primes = match.groups()
    if accent and len(base) > 1 and base not in _GREEK:  # the end of a word, as in "toolbar"
        base, accent = base + accent, None

    def word(letters: str) -> str:
        if re.fullmatch("[A-Za-z][0-9]+", letters):
            return f"{letters[0]}_{{{letters[1:]}}}"
        is_word = (len(letters) > 2 and letters.isalpha()) or letters == "up"
        return _GREEK.get(letters) or (f"\\mathrm{{{letters}}}" if is_word else letters)

    tex = _GREEK.get(base) or (base if len(base) == 1 else f"\\mathrm{{{base}}}")
    tex = f"\\{accent}{{{tex}}}" if accent else tex
    below = ";".join(word(part) for part in (digits, *subscripts.split("_")) if part)
    above = "*" * len(star) + r"\prime" * len(primes + later_primes)
    return tex + (f"_{{{below}}}" if below else "") + (f"^{{{above}}}" if above else "")
