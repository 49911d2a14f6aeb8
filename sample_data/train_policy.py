"""Train the network of balance.toml, and write it to policy.onnx.

The policy holds a pendulum upright with a limited torque. It is trained by gradient descent through short
simulated runs, with no thought of a certificate.
"""

from pathlib import Path

import torch
from torch import Tensor, nn

PERIOD, STEPS = 0.05, 30
MOST_TORQUE = 4.0
STARTS = torch.tensor([0.6, 2.0])  # the largest angle and speed


def cost(policy: nn.Module, x: Tensor) -> Tensor:
    total = torch.zeros(())
    for _ in range(STEPS):
        torque = policy(x)[:, 0].clamp(-MOST_TORQUE, MOST_TORQUE)
        acceleration = 10 * x[:, 0].sin() - 0.1 * x[:, 1] + 3 * torque
        speed = x[:, 1] + PERIOD * acceleration
        x = torch.stack([x[:, 0] + PERIOD * (x[:, 1] + speed) / 2, speed], dim=1)
        total = total + (x[:, 0] ** 2 + 0.05 * speed**2 + 0.005 * torque**2).mean()
    return total


def train(rounds: int = 150) -> nn.Sequential:
    torch.manual_seed(0)
    # With no biases the torque is 0 when upright, so the pendulum rests exactly there.
    layers = [nn.Linear(inputs, outputs, bias=False) for inputs, outputs in ((2, 16), (16, 16), (16, 1))]
    policy = nn.Sequential(layers[0], nn.Tanh(), layers[1], nn.Tanh(), layers[2])
    optimiser = torch.optim.Adam(policy.parameters(), lr=0.02)
    for _ in range(rounds):
        optimiser.zero_grad()
        cost(policy, STARTS * (2 * torch.rand(128, 2) - 1)).backward()
        nn.utils.clip_grad_norm_(policy.parameters(), 1.0)
        optimiser.step()
    return policy


def write_policy(folder: Path) -> None:
    torch.onnx.export(train(), (torch.zeros(1, 2),), folder / "policy.onnx", dynamo=False)


if __name__ == "__main__":
    write_policy(Path(__file__).parent)
