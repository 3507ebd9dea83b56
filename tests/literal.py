"""The paper's formulas, transcribed loop by loop, with nothing from the package."""

import math

import numpy as np
from scipy.interpolate import BSpline


def basis(t, spans, tau):
    knots = np.concatenate([[0] * 3, np.linspace(0, tau, spans + 1), [tau] * 3])
    return BSpline(knots, np.eye(spans + 3), 3)(min(t, tau))


def h(theta, alpha, eta):
    minus, plus = theta - alpha, theta + alpha
    return (
        (1 + 2 / math.pi * math.atan(minus / eta)) * minus
        + (1 - 2 / math.pi * math.atan(plus / eta)) * plus
    ) / 2


def zeta(theta, alpha, eta=None):
    return (theta - alpha) * (theta > alpha) + (theta + alpha) * (theta < -alpha)


def objective(gamma, time, event, z, alpha, eta, rho, tau, threshold=h):
    """Equation 5, with the subject who fails in the risk set."""
    total, terms = 0.0, range(len(gamma))
    for i in range(len(time)):
        theta = gamma @ basis(time[i], gamma.shape[1] - 3, tau)
        total -= rho * sum(theta[j] ** 2 for j in terms)
        if event[i] and time[i] <= tau:
            beta = [threshold(theta[j], alpha[j], eta) for j in terms]
            risk = 0.0
            for other in range(len(time)):
                if time[other] >= time[i]:
                    risk += math.exp(sum(z[other, j] * beta[j] for j in terms))
            total += sum(z[i, j] * beta[j] for j in terms) - math.log(risk)
    return total


def sandwich_parts(gamma, time, event, z, alpha, eta, rho, tau):
    """The filling, the penalty's Hessian, and the h'' term of minus the Hessian."""
    terms, size = gamma.shape
    filling, penalty, kink = (np.zeros((gamma.size, gamma.size)) for _ in range(3))
    for i in range(len(time)):
        b = basis(time[i], size - 3, tau)
        penalty += 2 * rho * np.kron(np.eye(terms), np.outer(b, b))
        if not (event[i] and time[i] <= tau):
            continue
        step = eta / 1000
        low, beta, high = (
            np.array([h(value + shift, a, eta) for value, a in zip(gamma @ b, alpha, strict=True)])
            for shift in (-step, 0, step)
        )
        slope, bend = (high - low) / (2 * step), (high - 2 * beta + low) / step**2
        at_risk = z[time >= time[i]]
        share = np.exp(at_risk @ beta) / np.exp(at_risk @ beta).sum()
        u = np.array([np.kron(row * slope, b) for row in at_risk])
        centred = u - share @ u
        filling += (centred.T * share) @ centred
        kink -= np.kron(np.diag((z[i] - share @ at_risk) * bend), np.outer(b, b))
    return filling, penalty, kink
