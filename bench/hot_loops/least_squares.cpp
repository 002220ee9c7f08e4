// least_squares against ceres::TinySolver and Eigen's LevenbergMarquardt, on noisy data and with
// analytic Jacobians. Target: max |p - p*| <= 1e-6, where p* comes from Gauss-Newton run to rest.

#include <functional>
#include <random>
#include <thalweg/least_squares.hpp>
#include <unsupported/Eigen/LevenbergMarquardt>

#include "fits.hpp"

namespace {

// A model gives its value at (u, v), and with `Slopes` its derivatives at a stride of m.

struct Decay {  // a exp(-b t) + c
  static constexpr const char* name = "decay";
  static constexpr int n = 3;
  static constexpr double truth[n] = {2, 3, 0.5};
  template <bool Slopes>
  static double at(const double* p, double u, double, double* j, int m) {
    const double e = std::exp(-p[1] * u);
    if (Slopes) j[0] = e, j[m] = -p[0] * u * e, j[2 * m] = 1;
    return p[0] * e + p[2];
  }
};

struct Projection {  // One coordinate of a homography.
  static constexpr const char* name = "projection";
  static constexpr int n = 5;
  static constexpr double truth[n] = {1.5, -0.7, 0.3, 0.6, 0.4};
  template <bool Slopes>
  static double at(const double* p, double u, double v, double* j, int m) {
    const double w = 1 / (1 + p[3] * u + p[4] * v), y = (p[0] * u + p[1] * v + p[2]) * w;
    if (Slopes)
      j[0] = u * w, j[m] = v * w, j[2 * m] = w, j[3 * m] = -y * u * w, j[4 * m] = -y * v * w;
    return y;
  }
};

struct Peaks {  // Two Lorentzians on a line.
  static constexpr const char* name = "peaks";
  static constexpr int n = 8;
  static constexpr double truth[n] = {2, 0.3, 8, 1.5, 0.7, 10, 0.2, 0.3};
  template <bool Slopes>
  static double at(const double* p, double u, double, double* j, int m) {
    double y = p[6] + p[7] * u;
    for (int k = 0; k < 6; k += 3) {
      const double d = u - p[k + 1], z = p[k + 2] * d, l = 1 / (1 + z * z),
                   s = 2 * p[k] * l * l * z;
      y += p[k] * l;
      if (Slopes) j[k * m] = l, j[(k + 1) * m] = s * p[k + 2], j[(k + 2) * m] = -s * d;
    }
    if (Slopes) j[6 * m] = 1, j[7 * m] = u;
    return y;
  }
};

struct Saturation {  // Michaelis and Menten's a t / (b + t).
  static constexpr const char* name = "saturation";
  static constexpr int n = 2;
  static constexpr double truth[n] = {3, 0.2};
  template <bool Slopes>
  static double at(const double* p, double u, double, double* j, int m) {
    const double w = 1 / (p[1] + u), y = p[0] * u * w;
    if (Slopes) j[0] = u * w, j[m] = -y * w;
    return y;
  }
};

struct Gaussian {  // a exp(-(c (t - b))^2) + d
  static constexpr const char* name = "gaussian";
  static constexpr int n = 4;
  static constexpr double truth[n] = {2, 0.45, 5, 0.3};
  template <bool Slopes>
  static double at(const double* p, double u, double, double* j, int m) {
    const double d = u - p[1], z = p[2] * d, e = std::exp(-z * z), s = 2 * p[0] * e * z;
    if (Slopes) j[0] = e, j[m] = s * p[2], j[2 * m] = -s * d, j[3 * m] = 1;
    return p[0] * e + p[3];
  }
};

/// One data set, in TinySolver's form.
template <class Model, int M, int N>
struct Data {
  using Scalar = double;
  enum { NUM_RESIDUALS = M, NUM_PARAMETERS = N };
  std::vector<double> u, v, y;
  Eigen::Matrix<double, N, 1> start, best;

  int NumResiduals() const { return M > 0 ? M : int(u.size()); }
  int NumParameters() const { return Model::n; }
  void residuals(const double* p, double* r) const {
    ++bench::values;
    for (int i = 0, m = NumResiduals(); i < m; ++i)
      r[i] = Model::template at<false>(p, u[i], v[i], nullptr, m) - y[i];
  }
  void jacobian(const double* p, double* j) const {
    ++bench::derivatives;
    for (int i = 0, m = NumResiduals(); i < m; ++i)
      Model::template at<true>(p, u[i], v[i], j + i, m);
  }
  bool operator()(const double* p, double* r, double* j) const {
    if (j == nullptr) return residuals(p, r), true;
    ++bench::derivatives;
    for (int i = 0, m = NumResiduals(); i < m; ++i)
      r[i] = Model::template at<true>(p, u[i], v[i], j + i, m) - y[i];
    return true;
  }
};

template <class D>
D make_data(int m, const double* truth, std::mt19937& random) {
  const int n = D().NumParameters();
  D data = bench::noisy_data<D>(m, n, truth, random);
  Eigen::VectorXd r(m);
  Eigen::MatrixXd j(m, n);
  for (int k = 0; k < 50; ++k) {
    data(data.best.data(), r.data(), j.data());
    data.best -= Eigen::VectorXd(j.colPivHouseholderQr().solve(r));
  }
  return data;
}

struct EigenFunctor : Eigen::DenseFunctor<double> {
  using DenseFunctor::DenseFunctor;
  std::function<void(const double*, double*)> residuals, jacobian;
  int operator()(const InputType& p, ValueType& r) const {
    return residuals(p.data(), r.data()), 0;
  }
  int df(const InputType& p, JacobianType& j) const { return jacobian(p.data(), j.data()), 0; }
};

template <class Model, int M, int N>
void compare(int m) {
  using D = Data<Model, M, N>;
  using P = Eigen::Matrix<double, N, 1>;
  const bench::Fits<D> fits(Model::name, M > 0, [m](std::mt19937& random) {
    return make_data<D>(m, Model::truth, random);
  });

  const auto ours = [m](const D& data, double tol) {
    const auto residuals = [&](const P& p) {
      Eigen::Matrix<double, M, 1> r(m);
      data.residuals(p.data(), r.data());
      return r;
    };
    const auto jacobian = [&](const P& p, Eigen::Matrix<double, M, N>& j) {
      data.jacobian(p.data(), j.data());
    };
    thalweg::LeastSquaresOptions<P> options;
    if (tol > 0) options.gtol = tol;
    return thalweg::least_squares(thalweg::with_jacobian(residuals, jacobian), data.start, options)
        .x;
  };
  fits.row("thalweg no options", ours, 0);
  fits.row("thalweg gtol", ours);
  fits.row("TinySolver", [](const D& data, double tol) {
    return bench::solve_by_tiny_solver(data, data.start, tol);
  });
  if constexpr (M < 0) {
    fits.row("Eigen LM", [m](const D& data, double tol) {
      EigenFunctor functor(Model::n, m);
      functor.residuals = [&](const double* p, double* r) { data.residuals(p, r); };
      functor.jacobian = [&](const double* p, double* j) { data.jacobian(p, j); };
      Eigen::LevenbergMarquardt<EigenFunctor> solver(functor);
      solver.setXtol(tol);
      solver.setFtol(0);
      P p = data.start;
      solver.minimize(p);
      return p;
    });
  }
}

}  // namespace

int main(int argc, char** argv) {
  constexpr int any = Eigen::Dynamic;
  bench::start(argc, argv);
#ifdef HELD_OUT
  compare<Saturation, 8, 2>(8);
  compare<Gaussian, any, any>(30);
#else
  compare<Decay, 12, 3>(12);
  compare<Decay, any, any>(12);
  compare<Projection, any, any>(50);
  compare<Peaks, any, any>(200);
#endif
}
