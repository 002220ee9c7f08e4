#pragma once

// A bundle adjustment problem in the text format of Agarwal, Snavely, Seitz and Szeliski, Bundle
// Adjustment in the Large, ECCV 2010.

#include <ceres/jet.h>
#include <ceres/rotation.h>

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <array>
#include <chrono>
#include <fstream>
#include <vector>

inline double seconds_now() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

/// A camera is a rotation vector, a translation, a focal length and two radial distortions.
struct Observation {
  int camera = 0;  ///< These two are the places of their first parameters.
  int point = 0;
  std::array<double, 2> pixel{};

  template <class T>
  bool operator()(const T* c, const T* x, T* r) const {
    std::array<T, 3> seen;
    ceres::AngleAxisRotatePoint(c, x, seen.data());
    const T u = -(seen[0] + c[3]) / (seen[2] + c[5]);
    const T v = -(seen[1] + c[4]) / (seen[2] + c[5]);
    const T squares = u * u + v * v;
    const T scale = c[6] * (1.0 + squares * (c[7] + squares * c[8]));
    r[0] = scale * u - pixel[0];
    r[1] = scale * v - pixel[1];
    return true;
  }
};

/// As a model for thalweg, which keeps count of its own time.
struct Bundle {
  std::vector<Observation> observations;
  Eigen::VectorXd start;
  int cameras = 0;
  double seconds = 0;

  explicit Bundle(const char* path) {
    std::ifstream in(path);
    int points = 0;
    std::size_t count = 0;
    in >> cameras >> points >> count;
    observations.resize(count);
    for (Observation& o : observations) {
      in >> o.camera >> o.point >> o.pixel[0] >> o.pixel[1];
      o.camera *= 9;
      o.point = 9 * cameras + 3 * o.point;
    }
    start.resize(9 * cameras + 3 * points);
    for (double& value : start) in >> value;
  }

  void operator()(const Eigen::VectorXd& x, Eigen::VectorXd& r) {
    seconds -= seconds_now();
    r.resize(2 * static_cast<Eigen::Index>(observations.size()));
    double* out = r.data();
    for (const Observation& o : observations) o(&x[o.camera], &x[o.point], out), out += 2;
    seconds += seconds_now();
  }

  void jacobian(const Eigen::VectorXd& x, Eigen::SparseMatrix<double, Eigen::RowMajor>& j) {
    using Jet = ceres::Jet<double, 12>;
    seconds -= seconds_now();
    j.resizeNonZeros(12 * j.rows());
    int size = 0;
    for (const Observation& o : observations) {
      const auto column = [&](int k) { return k < 9 ? o.camera + k : o.point + k - 9; };
      std::array<Jet, 12> at;
      std::array<Jet, 2> residuals;
      for (int k = 0; k < 12; ++k) at[k] = Jet(x[column(k)], k);
      o(at.data(), &at[9], residuals.data());
      for (const Jet& r : residuals) {
        for (int k = 0; k < 12; ++k, ++size) {
          j.innerIndexPtr()[size] = column(k);
          j.valuePtr()[size] = r.v[k];
        }
        j.outerIndexPtr()[size / 12] = size;
      }
    }
    seconds += seconds_now();
  }
};
