"""Networks from ONNX files and from torch, against the libraries' own evaluation."""

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from onnx import TensorProto, helper, numpy_helper
from torch import nn

from trajcert import InputError
from trajcert.adapters.simulators.equation_field import torch_function
from trajcert.adapters.systems import onnx_file
from trajcert.adapters.systems.onnx_file import read_onnx
from trajcert.adapters.systems.sequential import read_sequential
from trajcert.core.equations import State

POINTS = np.random.default_rng(0).normal(size=(40, 3)).astype(np.float32) * 2
INPUTS = tuple(map(State, range(3)))
node = helper.make_node


def values(network):
    function = torch_function(network.apply(INPUTS), torch.device("cpu"))
    return function(torch.tensor(POINTS, dtype=torch.float64)).numpy()


def by_onnxruntime(path, shape=(1, 3)):
    session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    name = session.get_inputs()[0].name
    runs = (session.run(None, {name: x.reshape(shape)}) for x in POINTS)
    return np.array([np.concatenate([part.ravel() for part in outputs]) for outputs in runs])


def write(folder, nodes, shape=(1, 3), opset=17, **weights):
    """A tuple stands for random weights of that shape."""
    rng = np.random.default_rng(1)
    arrays = {
        name: rng.normal(size=w).astype(np.float32) if isinstance(w, tuple) else np.asarray(w)
        for name, w in weights.items()
    }
    graph = helper.make_graph(
        nodes,
        "policy",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, shape)],
        [helper.make_tensor_value_info("y", TensorProto.FLOAT, None)],
        [numpy_helper.from_array(array, name) for name, array in arrays.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=8)
    onnx.save(model, folder / "policy.onnx")
    return folder / "policy.onnx"


def stack():
    torch.manual_seed(0)
    inner = nn.Sequential(nn.Linear(6, 5, bias=False), nn.LeakyReLU(0.2), nn.Linear(5, 5), nn.Sigmoid())
    first = [nn.Flatten(), nn.Linear(3, 6), nn.ReLU(), nn.Linear(6, 6), nn.Tanh()]
    return nn.Sequential(*first, inner, nn.Linear(5, 2), nn.Hardtanh(-0.1, 0.3))


class Policy(nn.Module):
    """Normalises its input, and has a skip, a gate, slices and a clamp."""

    def __init__(self):
        super().__init__()
        self.body, self.skip = stack(), nn.Linear(3, 2)
        self.register_buffer("mean", torch.tensor([0.1, -0.2, 0.3]))

    def forward(self, x):
        x = (x.view(x.shape[0], -1) - self.mean) / 2
        y = self.body(x) + self.skip(x) * torch.sigmoid(x[:, :2])
        return torch.cat([-3 * y.clamp(min=-0.2), x[:, 2].unsqueeze(1)], dim=1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("opset", [9, 13, 18])
def test_what_torch_exports_agrees_with_onnxruntime(tmp_path, opset):
    path, batch = tmp_path / "policy.onnx", {"x": {0: "batch"}}
    options = {"input_names": ["x"], "dynamic_axes": batch, "opset_version": opset, "dynamo": False}
    torch.onnx.export(Policy(), (torch.zeros(1, 3),), path, **options)
    assert values(read_onnx(path)) == pytest.approx(by_onnxruntime(path), abs=1e-5)


@pytest.mark.parametrize(
    ("nodes", "shape", "weights"),
    [
        ([node("Gemm", ["x", "w", "b"], ["y"], alpha=0.5, beta=-2.0)], (1, 3), {"w": (3, 3), "b": (3,)}),
        ([node("Gemm", ["w", "x"], ["y"], transA=1, transB=1)], (1, 3), {"w": (3, 3)}),
        ([node("MatMul", ["w", "x"], ["y"])], (3,), {"w": (3, 3)}),
        ([node("MatMul", ["x", "w"], ["y"])], (3,), {"w": (3,)}),
        ([node("MatMul", ["x", "w"], ["y"])], (1, 1, 3), {"w": (3, 4)}),
        ([node("Sub", ["w", "x"], ["y"])], (1, 3), {"w": (2, 1)}),
        ([node("Mul", ["x", "x"], ["y"])], (1, 3), {}),
        ([node("LeakyRelu", ["x"], ["y"])], (1, 3), {}),
        ([node("Clip", ["x", "", "w"], ["y"])], (1, 3), {"w": ()}),
        ([node("Clip", ["x", "a", "b"], ["y"])], (1, 3), {"a": np.float32(1), "b": np.float32(-1)}),
        ([node("Tanh", ["w"], ["c"]), node("Add", ["c", "x"], ["y"])], (1, 3), {"w": (3,)}),
    ],
)
def test_each_form_of_an_operator_agrees_with_onnxruntime(tmp_path, nodes, shape, weights):
    path = write(tmp_path, nodes, shape, **weights)
    assert values(read_onnx(path)) == pytest.approx(by_onnxruntime(path, shape), abs=1e-5)


def test_a_sequential_agrees_with_torch_and_its_hash_follows_its_weights():
    module = stack()
    network = read_sequential(module)
    assert values(network) == pytest.approx(module.double()(torch.tensor(POINTS).double()).detach().numpy())
    assert read_sequential(stack()).sources == network.sources
    module[1].bias.data[0] += 1e-6
    assert read_sequential(module).sources != network.sources


def test_a_module_that_may_compute_anything_is_refused():
    class Doubled(nn.Linear):
        def forward(self, x):
            return 2 * super().forward(x)

    hooked = nn.Sequential(nn.Linear(3, 1))
    hooked[0].register_forward_hook(lambda *_: torch.zeros(1))
    for module, word in [(Policy(), "Policy"), (nn.Sequential(Doubled(3, 1)), "Doubled"), (hooked, "hook")]:
        with pytest.raises(InputError, match=word):
            read_sequential(module)


@pytest.mark.parametrize(
    ("nodes", "weights", "message"),
    [
        ([node("Softmax", ["x"], ["y"])], {}, "operator 'Softmax'"),
        ([node("Relu", ["x"], ["y"], domain="mine")], {}, "operator 'mine.Relu'"),
        ([node("Div", ["w", "x"], ["y"])], {"w": (3,)}, "Div node .* needs a constant"),
        ([node("Cast", ["x"], ["y"], to=TensorProto.INT32)], {}, "whole numbers"),
        ([node("MatMul", ["x", "w"], ["y"])], {"w": (3, 5000)}, "2,048 neurons"),
        ([node("MatMul", ["x", "w"], ["y"])], {"w": (4, 2)}, "MatMul node"),
        ([node("Add", ["x", "w"], ["y"])], {"w": np.float32("nan")}, "not a finite number"),
        ([node("Add", ["x", "missing"], ["y"])], {}, "missing"),
    ],
)
def test_a_graph_that_cannot_be_bounded_is_refused(tmp_path, nodes, weights, message):
    with pytest.raises(InputError, match=message):
        read_onnx(write(tmp_path, nodes, **weights)).apply(INPUTS)


@pytest.mark.parametrize("content", [b"", b"PK\x03\x04 a torch checkpoint"])
def test_another_kind_of_file_is_refused(tmp_path, content):
    (tmp_path / "policy.onnx").write_bytes(content)
    with pytest.raises(InputError, match="not an ONNX network"):
        read_onnx(tmp_path / "policy.onnx")


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "policy.onnx").open("wb") as file:
        file.truncate(onnx_file.MOST_BYTES + 1)
    with pytest.raises(InputError, match="32 MB"):
        read_onnx(tmp_path / "policy.onnx")


def test_external_weights_are_read_and_hashed_only_from_beside_the_model(tmp_path):
    (folder := tmp_path / "model").mkdir()
    path = write(folder, [node("Gemm", ["x", "w", "b"], ["y"])], w=(3, 2), b=(2,))
    expected = by_onnxruntime(path)
    onnx.save(onnx.load(path), path, save_as_external_data=True, location="w.data", size_threshold=0)
    network = read_onnx(path)
    assert values(network) == pytest.approx(expected, abs=1e-5)
    assert [source.name for source in network.sources] == [str(path), str(folder / "w.data")]

    (folder / "w.data").rename(tmp_path / "w.data")
    (folder / "w.data").symlink_to(tmp_path / "w.data")
    model = onnx.load(path, load_external_data=False)
    for location in ("w.data", "../w.data", str(tmp_path / "w.data")):
        model.graph.initializer[0].external_data[0].value = location
        path.write_bytes(model.SerializeToString())
        with pytest.raises(InputError, match="not beside it"):
            read_onnx(path)
