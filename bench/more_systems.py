"""Further systems on the data of real_systems.py, from other fields or other equations."""

import bz2

import numpy as np
import scipy.sparse as sp
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from sklearn.datasets import load_sample_image

import data_sets
import real_systems as real
from real_systems import adjacency, assemble, laplacian, restrict, stored

CAT, DOLPHIN, BUNNY = "hollowCat7.5K.msh", "dolphin5K.msh", "stanford-bunny.obj"


def truss(raw):
    """A bar along each edge of a tetrahedral mesh, one end held fixed."""
    points, cells = real.read_tets(raw)[:2]
    ends = real.number_edges(cells, len(points))[0]
    along = points[ends[:, 0]] - points[ends[:, 1]]
    strain = np.hstack([along, -along]) / np.linalg.norm(along, axis=1, keepdims=True) ** 1.5
    free = points[:, np.ptp(points, axis=0).argmax()] > 0.02
    return restrict(assemble(ends, strain[:, :, None] * strain[:, None], 3), np.repeat(free, 3))


def grad_div(raw):
    """Darcy flow with a penalty on the divergence, on lowest-order Raviart-Thomas tetrahedra."""
    points, cells, volumes, _ = real.read_tets(raw)
    n, corners = len(points), points[cells]
    faces = np.unique(cells[:, real.FACES[::-1]] @ [n * n, n, 1], return_inverse=True)[1]
    signs = np.sign(np.linalg.det(corners[:, 1:] - corners[:, :1]))[:, None] * [1, -1, 1, -1]
    blocks = np.ones((len(cells), 4, 4))
    for q in real.QUADRATURE:
        values = ((q @ corners)[:, None] - corners) / 3
        blocks += 100 * values @ values.swapaxes(1, 2) / 4
    blocks *= signs[:, :, None] * signs[:, None] / volumes[:, None, None]
    return assemble(faces.reshape(-1, 4), blocks)


def soft_body(raw):
    """An implicit time step of an elastic body: stiffness plus a lumped mass."""
    stiffness = real.elasticity(raw)
    return stiffness + 0.01 * np.median(stiffness.diagonal()) * sp.eye(stiffness.shape[0])


def heat_method(raw):
    """The short heat step of the heat method for geodesics."""
    stiffness, mass = real.read_surface(raw)
    return sp.diags(mass) + stiffness / len(mass)


def matern(raw):
    """The precision of a Matérn field on a surface, observed at every twentieth vertex."""
    stiffness, mass = real.read_surface(raw)
    root = stiffness + 400 * sp.diags(mass)
    return root @ sp.diags(1 / mass) @ root + sp.diags(1e5 * (np.arange(len(mass)) % 20 == 0))


def photograph(name):
    return load_sample_image(f"{name}.jpg") / 255


def pixel_pairs(shape):
    number = np.arange(shape[0] * shape[1]).reshape(shape[:2])
    first = np.r_[number[:-1].ravel(), number[:, :-1].ravel()]
    return first, np.r_[number[1:].ravel(), number[:, 1:].ravel()]


def tone_mapping(colours):
    """Edge-preserving smoothing by weighted least squares."""
    light, (i, j) = np.log(colours.mean(2).ravel() + 1e-3), pixel_pairs(colours.shape)
    weights = 1 / (abs(light[i] - light[j]) ** 1.2 + 1e-4)
    return laplacian(adjacency(i, j, weights, len(light))) + sp.eye(len(light))


def optical_flow(colours):
    """Horn and Schunck's equations, with two unknowns at each pixel."""
    slopes = np.stack(np.gradient(colours.mean(2)), axis=2).reshape(-1, 2)
    (i, j), n = pixel_pairs(colours.shape), len(slopes)
    smoothness = sp.kron(laplacian(adjacency(i, j, np.full(len(i), 0.01), n)), sp.eye(2))
    return smoothness + assemble(np.arange(n)[:, None], slopes[:, :, None] * slopes[:, None], 2)


def sky_matting(colours):
    rows = np.indices(colours.shape[:2])[0]
    return real.matting(colours, abs(rows - len(colours) / 2) > len(colours) / 5)


def similar_patches(colours):
    """Label propagation among the 3 x 3 patches of a photograph, each tied to its nearest ten."""
    patches = np.lib.stride_tricks.sliding_window_view(colours.mean(2), (3, 3)).reshape(-1, 9)
    patches = np.unique(patches, axis=0)
    distance, nearest = (part[:, 1:] for part in cKDTree(patches).query(patches, 11))
    n, weights = len(patches), np.exp(-((distance / distance[:, -1:]) ** 2))
    graph = laplacian(adjacency(np.repeat(np.arange(n), 10), nearest.ravel(), weights.ravel(), n))
    return graph + sp.diags(1e-6 + (np.arange(n) % 500 == 0))


def page_rank(raw, damping):
    graph = real.social_graph(raw)
    return damping * graph + (1 - damping) * sp.diags(graph.diagonal())


def bundle(name):
    """A damped Gauss-Newton matrix of a bundle adjustment at its start."""
    path = data_sets.folder_of(data_sets.BUNDLES) / f"{name}.txt.bz2"
    numbers = np.array(bz2.decompress(path.read_bytes()).split(), float)
    cameras, _, m = numbers[:3].astype(int)
    seen, x = numbers[3 : 3 + 4 * m].reshape(m, 4)[:, :2].astype(int), numbers[3 + 4 * m :]
    unknowns = np.hstack(
        [9 * seen[:, :1] + np.arange(9), 9 * cameras + 3 * seen[:, 1:] + np.arange(3)]
    )

    def project(p):
        point = Rotation.from_rotvec(p[:, :3]).apply(p[:, 9:]) + p[:, 3:6]
        image = -point[:, :2] / point[:, 2:]
        radius = (image**2).sum(1, keepdims=True)
        return p[:, 6:7] * (1 + p[:, 7:8] * radius + p[:, 8:9] * radius**2) * image

    steps = 1e-6 * np.eye(12)
    jacobian = np.stack([project(x[unknowns] + h) - project(x[unknowns] - h) for h in steps], 2)
    normal = assemble(unknowns, jacobian.swapaxes(1, 2) @ jacobian / 4e-12)
    return normal + 1e-4 * sp.diags(normal.diagonal())


KINDS = {
    "dolphin_heat_p2": lambda: real.heat(stored(DOLPHIN)),
    "dolphin_solid_p2": lambda: real.elasticity(stored(DOLPHIN), 2),
    "cat_truss": lambda: truss(stored(CAT)),
    "dolphin_graddiv": lambda: grad_div(stored(DOLPHIN)),
    "cat_soft_body": lambda: soft_body(stored(CAT)),
    "bunny_matern": lambda: matern(stored(BUNNY)),
    "bunny_heat_step": lambda: heat_method(stored(BUNNY)),
    "china_tones": lambda: tone_mapping(photograph("china")),
    "china_flow": lambda: optical_flow(photograph("china")),
    "china_matting": lambda: sky_matting(photograph("china")[::2, ::2]),
    "flower_patches": lambda: similar_patches(photograph("flower")[::2, ::2]),
    "page_rank": lambda: page_rank(stored("facebook_edges.csv"), 0.99),
    "ladybug_bundle": lambda: bundle("problem-49-7776"),
    "solid_covariance": lambda: real.tapered(real.read_tets(stored(DOLPHIN))[0], 0.06),
    "trafalgar_bundle": lambda: bundle("problem-21-11315"),
}


def make(name):
    return real.symmetric(KINDS[name]())
