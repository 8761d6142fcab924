% The paper's procedure: derive a sigma-connection graph for each node of a tree of operations.
% edge(S,A,MA,B,MB): graph S joins A <= B, with marks t (tail) or h (arrowhead).
% The tree: intervention(S), cut(S,V), marginalize(P,W,S), condition(P,W,S,R), R being its root.
#defined cut/2. #defined condition/4. #defined marginalize/3.
#defined independent/5. #defined dependent/5.

{ directed(A,B) } :- node(A), node(B), A != B.
{ bidirected(A,B) } :- node(A), node(B), A < B.

arrow(S,A,B) :- intervention(S), directed(A,B), not cut(S,B).
edge(S,A,t,B,h) :- arrow(S,A,B), A < B.
edge(S,B,h,A,t) :- arrow(S,A,B), B < A.
edge(S,A,h,B,h) :- intervention(S), bidirected(A,B), not cut(S,A), not cut(S,B).
ancestor(S,A,B) :- arrow(S,A,B).
ancestor(S,A,C) :- ancestor(S,A,B), arrow(S,B,C), A != C.
loop(S,A,B) :- ancestor(S,A,B), ancestor(S,B,A).

remove(P,W,S) :- marginalize(P,W,S).
remove(P,W,S) :- condition(P,W,S,_).
edge(S,A,MA,B,MB) :- remove(P,W,S), edge(P,A,MA,B,MB), A != W, B != W.
% end(S,MW,A,MA): the removed node had an edge to A.
end(S,MW,A,MA) :- remove(P,W,S), edge(P,W,MW,A,MA), A != W.
end(S,MW,A,MA) :- remove(P,W,S), edge(P,A,MA,W,MW), A != W.

pair(A,MA,B,MB) :- node(A), node(B), A < B, MA = (t;h), MB = (t;h).
pair(A,t,A,t) :- node(A).
edge(S,A,MA,B,MB) :- marginalize(_,_,S), end(S,M,A,MA), end(S,N,B,MB), (M,N) != (h,h), pair(A,MA,B,MB).
edge(S,A,MA,B,MB) :- marginalize(P,W,S), end(S,h,A,MA), end(S,h,B,MB), edge(P,W,t,W,t), pair(A,MA,B,MB).

passes(S,A,MA) :- condition(_,_,S,_), end(S,h,A,MA).
passes(S,A,h) :- condition(_,W,S,R), end(S,t,A,h), loop(R,W,A).
edge(S,A,MA,B,MB) :- passes(S,A,MA), passes(S,B,MB), pair(A,MA,B,MB).

:~ independent(K,S,X,Y,W), edge(S,X,_,Y,_). [W,K]
:~ dependent(K,S,X,Y,W), not edge(S,X,_,Y,_). [W,K]
#show.
