from causallearn_sigma import MSCM, neural, sigma_cd

plants = neural({"rain": 0.8, "deer": -0.7})  # tanh(0.8 rain - 0.7 deer) + noise
system = MSCM({"rain": neural({}), "plants": plants, "deer": neural({"plants": 0.9})})
targets = [[], ["plants"], ["deer"]]  # one dataset as observed, two under intervention
data = [system.sample(2000, do=target, seed=k) for k, target in enumerate(targets)]

result = sigma_cd(data, targets=targets)
print(*result.edges, sep="\n")
print(result.model.effect("deer", "plants"))
result.draw().figure.savefig("feedback_loop.png", dpi=130)
