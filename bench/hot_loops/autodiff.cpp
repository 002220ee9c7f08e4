// least_squares with with_autodiff against ceres::TinySolver with Ceres' jets. Both get the same
// functor. Target: max |p - p*| <= 1e-6, where p* comes from Gauss-Newton run to rest with a
// Jacobian by complex steps.
#include <ceres/tiny_solver_autodiff_function.h>

#include <Eigen/QR>
#include <complex>
#include <random>
#include <thalweg/autodiff.hpp>

#include "fits.hpp"

namespace {

// A model gives its value at (u, v).

struct Decay {
  static constexpr const char* name = "decay";
  static constexpr double truth[] = {2, 3, 0.5};
  template <class T>
  static T at(const T* p, double u, double) {
    return p[0] * exp(-p[1] * u) + p[2];
  }
};

struct Projection {  // One coordinate of a homography.
  static constexpr const char* name = "projection";
  static constexpr double truth[] = {1.5, -0.7, 0.3, 0.6, 0.4};
  template <class T>
  static T at(const T* p, double u, double v) {
    return (p[0] * u + p[1] * v + p[2]) / (1.0 + p[3] * u + p[4] * v);
  }
};

struct Peaks {  // Two Lorentzians on a line.
  static constexpr const char* name = "peaks";
  static constexpr double truth[] = {2, 0.3, 8, 1.5, 0.7, 10, 0.2, 0.3};
  template <class T>
  static T at(const T* p, double u, double) {
    T y = p[6] + p[7] * u;
    for (int k = 0; k < 6; k += 3) {
      const T z = p[k + 2] * (u - p[k + 1]);
      y += p[k] / (1.0 + z * z);
    }
    return y;
  }
};

struct Range {  // To a beacon on the ground.
  static constexpr const char* name = "range";
  static constexpr double truth[] = {0.4, 0.7, 0.5};
  template <class T>
  static T at(const T* p, double u, double v) {
    const T x = p[0] - u, y = p[1] - v;
    return sqrt(x * x + y * y + p[2] * p[2]);
  }
};

struct Ringing {
  static constexpr const char* name = "ringing";
  static constexpr double truth[] = {2, 1.5, 9, 0.6, 0.3};
  template <class T>
  static T at(const T* p, double u, double) {
    return p[0] * exp(-p[1] * u) * sin(p[2] * u + p[3]) + p[4];
  }
};

struct Dose {  // Hill's curve.
  static constexpr const char* name = "dose";
  static constexpr double truth[] = {0.2, 2, 0.4, 3};
  template <class T>
  static T at(const T* p, double u, double) {
    return p[0] + p[1] / (1.0 + pow(p[2] / (u + 0.05), p[3]));
  }
};

struct Saturation {  // Michaelis and Menten's.
  static constexpr const char* name = "saturation";
  static constexpr double truth[] = {3, 0.2};
  template <class T>
  static T at(const T* p, double u, double) {
    return p[0] * u / (p[1] + u);
  }
};

struct Gaussian {
  static constexpr const char* name = "gaussian";
  static constexpr double truth[] = {2, 0.45, 5, 0.3};
  template <class T>
  static T at(const T* p, double u, double) {
    const T z = p[2] * (u - p[1]);
    return p[0] * exp(-z * z) + p[3];
  }
};

struct Spot {  // Moffat's profile of a star, on a sloping background.
  static constexpr const char* name = "spot";
  static constexpr double truth[] = {3, 0.5, 0.45, 12, 0.3, 0.2};
  template <class T>
  static T at(const T* p, double u, double v) {
    const T x = u - p[1], y = v - p[2], w = 1.0 + p[3] * (x * x + y * y);
    return p[0] / (w * sqrt(w)) + p[4] + p[5] * u;
  }
};

/// One data set, in TinySolver's form.
template <class Model, int M>
struct Data {
  static constexpr int n = std::size(Model::truth);
  std::vector<double> u, v, y;
  Eigen::Matrix<double, n, 1> start, best;

  int NumResiduals() const { return M > 0 ? M : int(u.size()); }
  void residuals(const double* p, double* r) const { (*this)(p, r); }
  template <class T>
  bool operator()(const T* p, T* r) const {
    ++(std::is_same_v<T, double> ? bench::values : bench::derivatives);
    for (int i = 0, m = NumResiduals(); i < m; ++i) r[i] = Model::at(p, u[i], v[i]) - y[i];
    return true;
  }
};

template <class D>
D make_data(int m, const double* truth, std::mt19937& random) {
  D data = bench::noisy_data<D>(m, D::n, truth, random);
  Eigen::VectorXd r(m);
  constexpr double step = 1e-30;
  Eigen::MatrixXd jacobian(m, D::n);
  Eigen::VectorXcd p, moved(m);
  for (int k = 0; k < 50; ++k) {
    for (int j = 0; j < D::n; ++j) {
      p = data.best;
      p[j].imag(step);
      data(p.data(), moved.data());
      jacobian.col(j) = moved.imag() / step;
    }
    data(data.best.data(), r.data());
    data.best -= Eigen::VectorXd(jacobian.colPivHouseholderQr().solve(r));
  }
  return data;
}

template <class Model, int M>
void compare(int m = M) {
  using D = Data<Model, M>;
  using P = Eigen::Matrix<double, D::n, 1>;
  const bench::Fits<D> fits(Model::name, M > 0, [m](std::mt19937& random) {
    return make_data<D>(m, Model::truth, random);
  });

  const auto ours = [](const D& data, double tol) {
    thalweg::LeastSquaresOptions<P> options;
    if (tol > 0) options.gtol = tol;
    return thalweg::least_squares(thalweg::with_autodiff<M>(std::ref(data)), data.start, options).x;
  };
  fits.row("thalweg no options", ours, 0);
  fits.row("thalweg gtol", ours);
  fits.row("TinySolver", [](const D& data, double tol) {
    using Function = ceres::TinySolverAutoDiffFunction<D, M, D::n>;
    return bench::solve_by_tiny_solver(Function(data), data.start, tol);
  });
}

}  // namespace

int main(int argc, char** argv) {
  constexpr int any = Eigen::Dynamic;
  bench::start(argc, argv);
#ifdef HELD_OUT
  compare<Saturation, 8>();
  compare<Gaussian, any>(30);
  compare<Spot, 64>();
#else
  compare<Decay, 12>();
  compare<Range, 8>();
  compare<Dose, 16>();
  compare<Projection, any>(50);
  compare<Ringing, any>(60);
  compare<Peaks, any>(200);
#endif
}
