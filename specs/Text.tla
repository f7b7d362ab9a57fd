-------------------------------- MODULE Text --------------------------------
(* Text. tenantwatch runs Matches and Cuts natively, as TLC does with the     *)
(* operators of its standard modules; these are the definitions that TLC runs.*)
(* TLC sees a character it cannot read as "%" and six hexadecimal digits.     *)
EXTENDS Integers, Sequences, FiniteSets

LOCAL Char(text, i) == SubSeq(text, i, i)

LOCAL StartsACharacter(text, i) ==
    \A back \in 1..6 : i - back < 1 \/ Char(text, i - back) # "%"

RECURSIVE MatchesFrom(_, _, _, _)
MatchesFrom(text, i, pattern, j) ==
    IF j > Len(pattern) THEN i > Len(text)
    ELSE IF Char(pattern, j) = "*"
    THEN \/ j = Len(pattern)
         \/ \E next \in i..(Len(text) + 1) :
                StartsACharacter(text, next) /\ MatchesFrom(text, next, pattern, j + 1)
    ELSE /\ i <= Len(text)
         /\ Char(text, i) = Char(pattern, j)
         /\ MatchesFrom(text, i + 1, pattern, j + 1)

\* "*" in the pattern stands for any run of characters.
Matches(text, pattern) == MatchesFrom(text, 1, pattern, 1)

\* <<before, after>> for each of the first 128 places where a character, "-", ".", "/" or ":", stands.
Cuts(text, character) ==
    LET places == {i \in 1..Len(text) : Char(text, i) = character}
    IN {<<SubSeq(text, 1, i - 1), SubSeq(text, i + 1, Len(text))>> :
        i \in {i \in places : Cardinality({j \in places : j < i}) < 128}}

\* As it starts, TLC expands each definition into a tree, except for an operator that is an argument.
Lazily(Question(_), about) == Question(about)

\* DOMAIN, in a form that TLC does not filter until it must. It can then ask a violation set about one key.
TLCDom(table) == DOMAIN table \cup UNION SUBSET {}
=============================================================================
