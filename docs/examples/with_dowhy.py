import dowhy

from causallearn_sigma import MSCM, HasCycle, check_graph, neural, sigma_cd


def graph_for_dowhy(result, table, treatment, outcome):
    """Return the likeliest graph, or say why DoWhy would go wrong on it."""
    graph, effect = result.model.mscm.graph, result.model.effect(treatment, outcome)
    if result.probability(HasCycle()) > 0.5 or len(graph.components) < len(graph.nodes):
        raise ValueError("There is a feedback loop, which DoWhy cannot take.")
    if effect.identified < 0.8 or effect.method == "no path":
        raise ValueError(f"No single graph stands for this effect. {effect}")
    if (check := check_graph(graph, table, alpha=0.01)).rejected:
        raise ValueError(str(check))
    return graph.to_networkx(hidden_as_nodes=True)


causes = {"i": {}, "j": {}, "z": {}, "t": {"i": 1, "j": 1, "z": 1}, "y": {"t": 1, "z": 2}}
system = MSCM({v: neural(weights, activation="linear") for v, weights in causes.items()})
table = system.sample(5000, seed=0)
graph = graph_for_dowhy(sigma_cd(table), table, "t", "y")
model = dowhy.CausalModel(table, "t", "y", graph=graph)
estimate = model.estimate_effect(model.identify_effect(), "backdoor.linear_regression").value
assert abs(estimate - 1) < 0.05, estimate
