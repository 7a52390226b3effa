"""A round goes on from its checkpoint, or from a milestone made elsewhere. These need PyTorch."""

import pytest

from csctool.errors import InputError

torch = pytest.importorskip("torch")

from training.coder.progress import State, restore_progress, save_progress  # noqa: E402
from training.coder.train import Round, train_round  # noqa: E402
from training.weights import save_weights  # noqa: E402

HERE, ELSEWHERE = 1 / 3, 2 / 3  # Half precision rounds both.


def make_state(value):
    weights = {"cues": torch.full((2,), value, requires_grad=True)}
    return State(weights, {"head": torch.full((2,), value)}, torch.optim.Adam(weights.values(), lr=0))


def save(folder, value, step):
    state = make_state(value)
    state.weights["cues"].grad = torch.ones(2)
    state.adam.step()
    folder.mkdir()
    save_progress(state, step, 2.0 * step, folder / "round7.npz")


def test_a_round_with_no_files_of_its_own_starts_from_the_weights_given(tmp_path):
    save(tmp_path / "run", HERE, 250)
    state = make_state(5.0)
    assert restore_progress(state, tmp_path / "run/round8.npz", tmp_path / "run") == (0, 0, True)
    assert state.weights["cues"].tolist() == [5, 5]


@pytest.mark.parametrize("milestone", [250, 29_250])
def test_a_checkpoint_that_is_not_behind_the_milestone_restores_everything_exactly(milestone, tmp_path):
    save(tmp_path / "here", HERE, 29_250)
    save(tmp_path / "elsewhere", ELSEWHERE, milestone)
    state = make_state(0.0)
    assert restore_progress(state, tmp_path / "here/round7.npz", tmp_path / "elsewhere") == (29_250, 58_500, False)
    assert state.weights["cues"][0] == state.momenta["head"][0] == torch.tensor(HERE)
    assert state.adam.state[state.weights["cues"]]["step"] == 1


@pytest.mark.parametrize("has_checkpoint", [False, True])
def test_a_later_milestone_restores_the_weights_and_the_step(has_checkpoint, tmp_path):
    if has_checkpoint:
        save(tmp_path / "here", HERE, 250)
    save(tmp_path / "elsewhere", ELSEWHERE, 29_250)
    state = make_state(0.0)
    assert restore_progress(state, tmp_path / "here/round7.npz", tmp_path / "elsewhere") == (29_250, 58_500, True)
    assert state.weights["cues"].tolist() == pytest.approx([ELSEWHERE] * 2, rel=1e-3)
    assert not state.momenta["head"].any() and not state.adam.state


@pytest.mark.parametrize("kept", [0, 0.001, 0.5, 0.99])
@pytest.mark.parametrize("name", ["round7.checkpoint", "round7.milestone.npz"])
def test_a_file_that_is_cut_short_is_named_and_left_alone(name, kept, tmp_path):
    save(tmp_path / "run", HERE, 250)
    path = tmp_path / "run" / name
    start = path.read_bytes()[: int(kept * path.stat().st_size)]
    path.write_bytes(start)
    with pytest.raises(InputError, match=f"{name} is damaged.*delete it"):
        restore_progress(make_state(0.0), tmp_path / "run/round7.npz", tmp_path / "run")
    assert path.read_bytes() == start


def test_plain_weights_are_not_taken_for_a_milestone(tmp_path):
    save_weights(make_state(HERE).weights, tmp_path / "round7.milestone.npz")
    with pytest.raises(InputError, match="not a milestone"):
        restore_progress(make_state(0.0), tmp_path / "round7.npz", tmp_path)


def test_a_round_shortened_to_less_than_it_has_run_gives_no_weights(tmp_path):
    save(tmp_path / "run", HERE, 250)
    with pytest.raises(InputError, match="has reached step 250, but ROUNDS now ends it at 200"):
        train_round(make_state(0.0).weights, Round(200, 0.01), 7, None, {}, tmp_path / "round7.npz", tmp_path / "run")
    assert not (tmp_path / "round7.npz").exists()
