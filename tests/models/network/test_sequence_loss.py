import numpy as np
import pytest
import torch
from lexitree.models.network.learning import sequence_loss
from lexitree.models.network.learning.sequence_loss import ANCHOR, CROSS_ENTROPY, LEAK, TOLERANCE
from lexitree.models.network.shape import ACOUSTIC_SCALE

OUTPUTS, ROWS = 32, 12


def plain_losses(loss, scores, frames):
    """One sequence, with dense matrices: the loss to differentiate, its MMI part and its cross-entropy."""
    everything, prior = np.arange(OUTPUTS), torch.tensor(loss.prior)
    bigram = torch.tensor(loss.transition(everything[:, None], everything))
    state_of = np.cumsum(np.append(True, np.diff(frames) != 0)) - 1
    states, outputs = np.arange(state_of[-1] + 1), frames[np.append(True, np.diff(frames) != 0)]
    chain = bigram[outputs][:, outputs] * torch.tensor(np.isin(states - states[:, None], (0, 1, 2)))
    any_path, aligned = LEAK * prior, LEAK * prior[outputs]
    for row, heard in enumerate((ACOUSTIC_SCALE * scores).exp()):
        near = state_of[max(2 * row - TOLERANCE, 0) : 2 * row + TOLERANCE + 1]
        any_path = (any_path @ bigram if row else any_path) * heard
        aligned = (aligned @ chain if row else aligned) * heard[outputs] * torch.tensor(np.isin(states, near))
    (targets,) = torch.autograd.grad(aligned.sum().log() / ACOUSTIC_SCALE, scores, retain_graph=True)
    mmi, joint = any_path.sum().log() - aligned.sum().log(), scores + prior.log()
    cross_entropy = -(targets * joint.log_softmax(1)).sum()
    anchor = joint.logsumexp(1).square().sum()
    return mmi / ACOUSTIC_SCALE + CROSS_ENTROPY * cross_entropy + ANCHOR * anchor, mmi, cross_entropy


def test_the_loss_and_its_gradient_match_autograd():
    random = np.random.default_rng(0)
    alignments = np.array(
        [np.repeat(random.integers(OUTPUTS, size=30), random.integers(1, 4, 30))[:30] for _ in range(16)]
    )
    loss = sequence_loss.SequenceLoss(alignments[:12], OUTPUTS)
    halves = torch.tensor(random.normal(0, 2, (16, ROWS, OUTPUTS))).bfloat16()
    sequences = [scores.double().requires_grad_() for scores in halves]
    losses = loss(halves.view(torch.uint16).numpy(), alignments)

    plain = torch.stack([torch.stack(plain_losses(loss, *pair)) for pair in zip(sequences, alignments, strict=True)])
    plain[:, 0].sum().backward()
    assert losses == pytest.approx((plain[:, 1:].mean(0) / ROWS).tolist(), abs=1e-3)
    np.testing.assert_allclose(halves.float(), torch.stack([s.grad for s in sequences]), atol=1e-4, rtol=5e-3)
