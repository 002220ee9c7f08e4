"""Further fits, captured from packages on the data that they ship."""

import warnings

import numpy as np

from workloads import capture, relaxation


def _sklearn():
    from sklearn import datasets, gaussian_process, linear_model, neighbors, neural_network
    from sklearn.gaussian_process.kernels import RBF, Matern, RationalQuadratic, WhiteKernel
    from sklearn.preprocessing import scale

    iris, wine = datasets.load_iris(return_X_y=True), datasets.load_wine(return_X_y=True)
    cancer, digits = datasets.load_breast_cancer(return_X_y=True), datasets.load_digits()
    X, y = datasets.load_diabetes(return_X_y=True, scaled=False)
    logistic, pixels = linear_model.LogisticRegression, digits.data / 16
    yield "logistic_iris", capture(logistic().fit, *iris)
    yield "logistic_digits_f32", capture(logistic().fit, pixels.astype("f4"), digits.target)
    yield "logistic_even_digits", capture(logistic(C=10).fit, digits.data, digits.target % 2)
    yield "logistic_cancer_scaled", capture(logistic(C=100).fit, scale(cancer[0]), cancer[1])
    tweedie = linear_model.TweedieRegressor(power=1.5, alpha=0.01)
    yield "tweedie_wine", capture(tweedie.fit, wine[0][:, :-1], wine[0][:, -1])
    yield "huber_wine", capture(linear_model.HuberRegressor().fit, wine[0][:, 1:], wine[0][:, 0])
    ridge = linear_model.Ridge(positive=True)
    yield "positive_ridge_diabetes", capture(ridge.fit, X, y)
    yield (
        "poisson_digits",
        capture(linear_model.PoissonRegressor(alpha=0.01).fit, pixels, digits.target),
    )
    mlp = neural_network.MLPRegressor(
        hidden_layer_sizes=(5,), activation="tanh", solver="lbfgs", alpha=5.0, random_state=0
    )
    yield "mlp_diabetes", capture(mlp.fit, scale(X), scale(y))
    mlp = neural_network.MLPClassifier((6,), "logistic", solver="lbfgs", alpha=0.1, random_state=0)
    yield "mlp_iris", capture(mlp.fit, *iris)
    kernel = 1.0 * Matern(np.ones(12), nu=2.5) + WhiteKernel()
    gp = gaussian_process.GaussianProcessRegressor(kernel, normalize_y=True)
    yield "gp_wine_matern", capture(gp.fit, scale(wine[0][::2, 1:]), wine[0][::2, 0])
    gp = gaussian_process.GaussianProcessRegressor(1.0 * RationalQuadratic() + WhiteKernel())
    yield "gp_iris_quadratic", capture(gp.fit, iris[0][:, 1:], iris[0][:, 0])
    gp = gaussian_process.GaussianProcessClassifier(1.0 * RBF())
    yield "gpc_cancer", capture(gp.fit, scale(cancer[0])[::5], cancer[1][::5])
    nca = neighbors.NeighborhoodComponentsAnalysis(2, random_state=0)
    yield "nca_iris", capture(nca.fit, *iris)


def _statsmodels():
    import statsmodels.api as sm
    from statsmodels.discrete.truncated_model import TruncatedLFPoisson
    from statsmodels.miscmodels.ordinal_model import OrderedModel
    from statsmodels.othermod.betareg import BetaModel

    def load(name):
        data = getattr(sm.datasets, name).load_pandas()
        return data.endog, sm.add_constant(data.exog)

    bfgs = {"method": "bfgs", "disp": 0}
    yield "probit_spector", capture(sm.Probit(*load("spector")).fit, **bfgs)
    yield "poisson_cpunish", capture(sm.Poisson(*load("cpunish")).fit, **bfgs)
    visits, causes = (part[::10] for part in load("randhie"))
    yield "poisson_randhie", capture(sm.Poisson(visits, causes).fit, **bfgs)
    general = sm.GeneralizedPoisson(visits, causes)
    yield "genpoisson_randhie", capture(general.fit, start_params=np.full(11, 0.1), **bfgs)
    inflated = sm.ZeroInflatedPoisson(visits, causes)
    yield "zip_randhie", capture(inflated.fit, start_params=np.full(11, 0.1), **bfgs)
    truncated = TruncatedLFPoisson(visits, causes)
    yield "truncated_randhie", capture(truncated.fit, start_params=np.full(10, 0.1), **bfgs)
    anes = sm.datasets.anes96.load_pandas().data
    voters = sm.add_constant(anes[["popul", "TVnews", "selfLR", "age", "educ", "income"]])
    yield "probit_anes", capture(sm.Probit(anes["vote"], voters).fit, **bfgs)
    fair = sm.datasets.fair.load_pandas().data[::6]
    ordered = OrderedModel(fair["rate_marriage"], fair[["age", "children", "religious", "educ"]])
    yield "ordered_fair", capture(ordered.fit, **bfgs)
    jobs = sm.MNLogit(fair["religious"], sm.add_constant(fair[["age", "yrs_married", "educ"]]))
    yield "mnlogit_fair", capture(jobs.fit, **bfgs)
    votes, councils = load("scotland")
    yield "beta_scotland", capture(BetaModel(votes / 100, councils.iloc[:, :4]).fit, **bfgs)
    macro = sm.datasets.macrodata.load_pandas().data
    arma = sm.tsa.SARIMAX(macro["infl"].to_numpy(), order=(1, 0, 1), trend="c")
    yield "arma_inflation", capture(arma.fit, disp=0)
    arimax = sm.tsa.SARIMAX(
        macro["unemp"].to_numpy(), macro["tbilrate"].to_numpy(), order=(2, 1, 1)
    )
    yield "arimax_unemployment", capture(arimax.fit, disp=0)
    cycle = sm.tsa.UnobservedComponents(
        macro["realint"].to_numpy(), "local level", autoregressive=1
    )
    yield "ucm_interest", capture(cycle.fit, disp=0)
    growth = 100 * np.diff(np.log(macro[["realgdp", "realcons"]].to_numpy()), axis=0)
    yield "varmax_growth", capture(sm.tsa.VARMAX(growth, order=(1, 0)).fit, disp=0)


def _lifelines():
    import lifelines
    from lifelines.datasets import load_regression_dataset, load_rossi

    for name, fitter, first, second in (
        ("weibull", lifelines.WeibullAFTFitter(), "lambda_", "rho_"),
        ("loglogistic", lifelines.LogLogisticAFTFitter(), "alpha_", "beta_"),
    ):
        data = (load_rossi(), "week", "arrest")
        if name == "loglogistic":
            data = (load_regression_dataset(), "T", "E")
        start = {first: np.zeros(data[0].shape[1] - 1), second: np.zeros(1)}
        fitter._create_initial_point = lambda *_, start=start: start
        yield f"{name}_aft", capture(fitter.fit, *data)


def _geometry():
    import networkx as nx
    from ase.build import bulk, molecule
    from ase.calculators.emt import EMT
    from ase.calculators.lj import LennardJones
    from ase.cluster import Octahedron

    crystal = bulk("Al", cubic=True) * (2, 2, 2)
    del crystal[0]
    for name, atoms, calculator, rattle in (
        ("emt_vacancy", crystal, EMT(), 0.1),
        ("emt_ethanol", molecule("CH3CH2OH"), EMT(), 0.05),
        ("lj_38", Octahedron("Au", 4, 1), LennardJones(sigma=2.6), 0.1),
    ):
        atoms.rattle(rattle, seed=2)
        atoms.calc = calculator
        yield name, relaxation(atoms)
    for name, graph in (
        ("families", nx.florentine_families_graph()),
        ("davis", nx.davis_southern_women_graph()),
        ("grid", nx.grid_2d_graph(12, 12)),
    ):
        yield f"kamada_kawai_{name}", capture(nx.kamada_kawai_layout, graph)


def problems():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return dict([*_sklearn(), *_statsmodels(), *_lifelines(), *_geometry()])
