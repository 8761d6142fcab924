% Causal graphs that fit independence statements under sigma- or d-separation.
% clingo reasons about graphs that are only partly chosen, so it needs the walk as rules.
%
% Input
%   node(V)                      regime(R)  cut(R,V): regime R intervenes on V
%   query(Q,R,X)  given(Q,V)     Q asks what X is connected to in regime R, given some nodes
%   enters(Q,V)                  in a shift X is no node, and walks begin by an arrowhead into V
%   independent(S,Q,Y)           statement S says that Q's source and Y are separated
%   dependent(S,Q,Y)             or connected
%   weight(S,W)                  S is soft; without a weight it is hard
%   rule(K,F)                    formula F must hold
%   all(F)  any(F)  part(F,G)    F is a conjunction or a disjunction, of parts G
%   literal(F,Kind,A,B,Value)    F is a fact (Value 1) or its negation (Value 0)
%   waivable(K)                  hard statement or rule K may be set aside, to find a conflict
%   liked(Kind,A,B)              try this edge first
%   sigma  ancestry              use sigma-separation; derive ancestors

#defined cut/2. #defined regime/1. #defined query/3. #defined given/2. #defined independent/3.
#defined dependent/3. #defined weight/2. #defined rule/2. #defined all/1. #defined any/1.
#defined part/2. #defined literal/5. #defined waivable/1. #defined liked/3. #defined sigma/0.
#defined ancestry/0.

% Facts have the kinds 0: A -> B, 1: A <-> B with A < B, and 2: A is an ancestor of B.
{ fact(0,A,B) } :- node(A), node(B), A != B.
{ fact(1,A,B) } :- node(A), node(B), A < B.
fact(2,A,B) :- ancestry, fact(0,A,B).
fact(2,A,C) :- fact(2,A,B), fact(0,B,C).

% An intervention removes every edge with an arrowhead at one of its targets.
parent(R,A,B) :- regime(R), fact(0,A,B), not cut(R,B).
spouse(R,A,B) :- regime(R), fact(1,A,B), not cut(R,A), not cut(R,B).
spouse(R,B,A) :- spouse(R,A,B).

% The sigma-extension: a directed edge inside a loop is also a bidirected one.
reaches(R,A,B) :- sigma, parent(R,A,B).
reaches(R,A,C) :- reaches(R,A,B), parent(R,B,C).
spouse(R,A,B) :- parent(R,A,B), reaches(R,B,A).

% An open walk from Q's source can leave V by a tail, or by an arrowhead.
tail(Q,X) :- query(Q,_,X).
head(Q,X) :- query(Q,_,X).
enters(Q,V) :- query(Q,R,X), tail(Q,U), parent(R,U,V), V != X.
enters(Q,V) :- query(Q,R,X), head(Q,U), spouse(R,U,V), V != X.
head(Q,V) :- enters(Q,V), given(Q,V).
tail(Q,V) :- enters(Q,V), not given(Q,V).
head(Q,V) :- query(Q,R,_), head(Q,U), parent(R,V,U), not given(Q,V).
tail(Q,V) :- head(Q,V), not given(Q,V).

holds(F) :- literal(F,K,A,B,1), fact(K,A,B).
holds(F) :- literal(F,K,A,B,0), not fact(K,A,B).
holds(F) :- all(F), holds(G) : part(F,G).
holds(F) :- any(F), part(F,G), holds(G).

broken(S) :- independent(S,Q,Y), tail(Q,Y).
broken(S) :- dependent(S,Q,Y), not tail(Q,Y).
broken(K) :- rule(K,F), not holds(F).

% Each weight sits on an atom of its own: clingo adds those of equivalent atoms in 32 bits.
{ waived(S) } :- weight(S,_).
{ waived(K) } :- waivable(K).
:- broken(K), not waived(K).
:- waived(S), weight(S,_), not broken(S).
#minimize { W,S : waived(S), weight(S,W) }.

#heuristic fact(K,A,B) : liked(K,A,B). [1,sign]
#show fact/3.
