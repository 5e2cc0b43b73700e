"""Low-rank adapters on two layers of a PyTorch network, stopped on a validation loss.

A small network learns to read the handwritten digits of Alpaydin and Kaynak, which come
with scikit-learn. Then the digits begin to arrive in a mirror. The network stays as it
is, and two of its layers each get a correction of rank 4, from 300 mirrored digits.
"""

import pymanopt
import torch
from pymanopt.manifolds import FixedRankEmbedded, Product
from sklearn.datasets import load_digits
from torch import nn
from torch.func import functional_call
from torch.nn.functional import cross_entropy

from pymanopt_variety import AcceleratedP2GDR

digits = load_digits()
images, labels = torch.tensor(digits.images / 16), torch.tensor(digits.target)
plain, mirrored = images.flatten(1), images.flip(2).flatten(1)

torch.manual_seed(0)
old, training, validation, test = torch.randperm(len(labels)).split(
    [900, 300, 200, 397]
)
layers = nn.Linear(64, 48), nn.Tanh(), nn.Linear(48, 32), nn.Tanh(), nn.Linear(32, 10)
network = nn.Sequential(*layers).double()
adam = torch.optim.Adam(network.parameters(), lr=0.01, weight_decay=1e-3)
for _ in range(200):
    adam.zero_grad()
    cross_entropy(network(plain[old]), labels[old]).backward()
    adam.step()

weights = {x: network.get_parameter(x).detach() for x in ("0.weight", "2.weight")}
manifold = Product([FixedRankEmbedded(*w.shape, 4) for w in weights.values()])


def scores(corrections, rows):
    adapted = {
        name: weight + torch.as_tensor((u * s) @ vt)
        for (name, weight), (u, s, vt) in zip(weights.items(), corrections, strict=True)
    }
    return functional_call(network, adapted, mirrored[rows])


@pymanopt.function.pytorch(manifold)
def cost(*factors):
    return cross_entropy(scores([factors[:3], factors[3:]], training), labels[training])


# Keep the iterate of least validation loss, and stop two iterations after it.
best = {"loss": torch.inf}


def watch(iterate):
    loss = cross_entropy(scores(iterate.point, validation), labels[validation]).item()
    print(f"{iterate.iteration}: training {iterate.cost:.3f}, validation {loss:.3f}")
    if loss < best["loss"]:
        best.update(loss=loss, iterate=iterate)
    elif iterate.iteration >= best["iterate"].iteration + 2:
        raise StopIteration


optimizer = AcceleratedP2GDR(callback=watch, verbosity=1)
result = optimizer.run(pymanopt.Problem(manifold, cost))

before = (network(mirrored[test]).argmax(1) == labels[test]).double().mean()
after = (scores(best["iterate"].point, test).argmax(1) == labels[test]).double().mean()
print(f"Of new mirrored digits, it read {before:.0%} before and reads {after:.0%} now.")
