// Every kernel, at every vector level that this processor has, against a plain loop.

#include <doctest/doctest.h>

#include <map>
#include <random>
#include <vector>

#include "thalweg/direct/sparse_cholesky.hpp"
#include "thalweg/kernels/box.hpp"
#include "thalweg/kernels/dense.hpp"
#include "thalweg/kernels/fixed_size.hpp"
#include "thalweg/kernels/layouts/choose.hpp"
#include "thalweg/kernels/renumber.hpp"

using namespace thalweg;
using namespace thalweg::detail;

namespace {

template <class Body>
void at_each_level(const Body& body) {
  for (const SimdLevel level : {SimdLevel::portable, SimdLevel::avx2, SimdLevel::avx512}) {
    if (level > supported_simd_level()) continue;
    const ScopedValue<SimdLevel> chosen(active_simd_level(), level);
    CAPTURE(std::string(simd_level()));
    body();
  }
}

template <class Real>
std::vector<Real> random_vector(Index n, unsigned seed) {
  std::mt19937 generator(seed);
  std::uniform_real_distribution<Real> uniform(-1, 1);
  std::vector<Real> v(n);
  for (Real& entry : v) entry = uniform(generator);
  return v;
}

template <class Real, class Expected>
void check_entries(const std::vector<Real>& actual, double terms, const Expected& expected) {
  Index wrong = 0;
  for (std::size_t i = 0; i < actual.size(); ++i) {
    wrong += std::abs(actual[i] - expected(i)) <= 8 * terms * epsilon<Real> ? 0 : 1;
  }
  CHECK(wrong == 0);
}

template <class Real, class Term>
void check_sum(double actual, Index n, const Term& term) {
  double total = 0;
  double size = 0;
  for (Index i = 0; i < n; ++i) {
    total += term(i);
    size += std::abs(term(i));
  }
  CHECK(std::abs(actual - total) <= 100 * epsilon<Real> * size);
}

/// A symmetric matrix with random values; neighbours(i, link) calls link(j) for entries of row i.
template <class Real, class Neighbours>
Csr<Real> symmetric_matrix(Index n, const Neighbours& neighbours) {
  std::vector<std::map<Index, Real>> rows(n);
  const auto values = random_vector<Real>(1009, 7);
  for (Index i = 0; i < n; ++i) {
    neighbours(i, [&](Index j) {
      if (j >= 0 && j < n) rows[i][j] = rows[j][i] = values[(31 * i + j) % 1009];
    });
  }
  Csr<Real> a(n, n);
  for (Index i = 0; i < n; ++i) a.offsets[i + 1] = static_cast<Index>(rows[i].size());
  a.allocate_from_lengths();
  Index k = 0;
  for (const auto& row : rows) {
    for (const auto& [column, value] : row) {
      a.columns[k] = static_cast<Column>(column);
      a.values[k++] = value;
    }
  }
  return a;
}

template <class Real>
std::vector<double> plain_product(const CsrView<Real>& a, const std::vector<Real>& x) {
  std::vector<double> y(a.rows);
  for (Index i = 0; i < a.rows; ++i) {
    for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k)
      y[i] += double{a.values[k]} * x[a.columns[k]];
  }
  return y;
}

/// The batch 0, x, 2x, ... 7x.
template <class Real>
std::vector<Real> as_batch(const std::vector<Real>& x) {
  std::vector<Real> batch(lanes * x.size());
  for (std::size_t k = 0; k < batch.size(); ++k)
    batch[k] = static_cast<Real>(k % lanes) * x[k / lanes];
  return batch;
}

template <class Real>
void check_layout(const Layout<Real>& layout, const CsrView<Real>& a) {
  CAPTURE(std::string(layout.name()));
  const auto x = random_vector<Real>(a.rows, 1);
  const auto ax = plain_product(a, x);
  at_each_level([&] {
    std::vector<Real> y(a.rows, 99);
    const double xy = layout.multiply({x.data(), y.data()})[0];
    check_entries(y, 100, [&](Index i) { return ax[i]; });
    check_sum<Real>(xy, a.rows, [&](Index i) { return double{x[i]} * y[i]; });

    layout.multiply({x.data(), y.data(), 1, {{2, 3, -1, y.data()}}});
    check_entries(y, 300, [&](Index i) { return ax[i] + 3 * x[i]; });

    const auto batch = as_batch(x);
    std::vector<Real> products(batch.size(), 99);
    const LaneSums sums = layout.multiply({batch.data(), products.data(), lanes});
    check_entries(products, 800,
                  [&](Index k) { return static_cast<double>(k % lanes) * ax[k / lanes]; });
    check_sum<Real>(sums[3], a.rows, [&](Index i) { return 3.0 * x[i] * products[lanes * i + 3]; });

    const std::vector<float> narrow(batch.begin(), batch.end());
    const std::vector<Real> rounded(narrow.begin(), narrow.end());
    std::vector<Real> widened(batch.size(), 99);
    CHECK(layout.multiply_widening({narrow.data(), widened.data(), lanes}) ==
          layout.multiply({rounded.data(), products.data(), lanes}));
    CHECK(widened == products);
  });
}

template <class Real>
void check_layouts(const Csr<Real>& matrix, const std::string& expected_choice = "") {
  const CsrView<Real> a = matrix.view();
  CAPTURE(a.rows);
  check_layout(RowLayout<Real>(a), a);
  check_layout(SliceLayout<Real>(a), a);
  if (a.rows >= 3)
    check_layout(BlockLayout<Real>(a, Nodes(a.rows, [](Index i) { return i % 7 > 1; })), a);
  const auto chosen = choose_layout(a);
  check_layout(*chosen, a);
  if (!expected_choice.empty()) CHECK(chosen->name() == expected_choice);
}

}  // namespace

TEST_SUITE_BEGIN("kernels");

TEST_CASE_TEMPLATE("vector passes", Real, float, double) {
  for (const Index n : {0, 1, 7, 8, 13, 16, 29, 5003}) {
    const auto a = random_vector<Real>(n, 1);
    const auto b = random_vector<Real>(n, 2);
    const auto w = random_vector<Real>(n, 3);
    at_each_level([&] {
      check_sum<Real>(dot(n, a.data(), b.data()), n, [&](Index i) { return double{a[i]} * b[i]; });

      auto out = a;
      combine(n, 2.0, a.data(), -3.0, b.data(), out.data());
      check_entries(out, 5, [&](Index i) { return 2 * a[i] - 3 * b[i]; });

      auto r = a;
      const auto sums = update_residual(n, 0.5, b.data(), w.data(), r.data());
      check_entries(r, 2, [&](Index i) { return a[i] - b[i] / 2; });
      check_sum<Real>(sums[0], n, [&](Index i) { return square(r[i]); });
      check_sum<Real>(sums[1], n, [&](Index i) { return square(r[i]) * w[i]; });

      auto x = a;
      auto p = b;
      update_solution_and_direction(n, 2.0, 0.5, r.data(), w.data(), x.data(), p.data());
      check_entries(x, 3, [&](Index i) { return a[i] + 2 * b[i]; });
      check_entries(p, 3, [&](Index i) { return w[i] * r[i] + b[i] / 2; });

      if (n == 0) return;
      x[n - 1] = -9;
      CHECK(max_abs(n, x.data()) == 9);
      CHECK(move_along(n, x.data(), 1.0, x.data(), out.data()) == std::array{18.0, 9.0});
      x[0] = std::numeric_limits<Real>::quiet_NaN();
      CHECK(max_abs(n, x.data()) == infinity);
    });
  }
}

TEST_CASE_TEMPLATE("sparse layouts", Real, float, double) {
  for (const Index n : {1, 2, 5, 8, 43, 300, 4099}) {
    std::mt19937 generator(n);
    const auto random_below = [&](Index limit) { return static_cast<Index>(generator() % limit); };
    const auto stencil = [](Index i, const auto& link) {
      for (const Index distance : {0, 1, 17}) link(i + distance);
    };
    const auto uneven = [&](Index i, const auto& link) {
      for (Index k = i % 97 == 0 ? 60 : random_below(4); k > 0; --k) link(random_below(n));
    };
    const auto nodal = [&](Index i, const auto& link) {
      for (Index k = 0; k < 12; ++k) link((i / 3 + (k / 3) * (i / 3 % 11 + 1)) * 3 + k % 3);
    };
    check_layouts(symmetric_matrix<Real>(n, stencil), "diagonals");
    check_layouts(symmetric_matrix<Real>(n, uneven), n >= 300 ? "slices" : "");
    check_layouts(symmetric_matrix<Real>(n, nodal), n >= 300 ? "blocks" : "");
  }
}

TEST_CASE("columns too far apart for 16 bits, and a diagonal that the sample misses") {
  constexpr Index n = 70'000;
  const auto far = [](Index i, const auto& link) { link(i * 7919 % n); };
  check_layouts(symmetric_matrix<double>(n, far), "slices");
  const auto stray = [](Index i, const auto& link) {
    link(i);
    link(i + 1);
    if (i == 5000) link(i + 77);
  };
  check_layouts(symmetric_matrix<double>(n, stray));
}

TEST_CASE_TEMPLATE("the dense product reads one triangle", Real, float, double) {
  for (const Index n : {1, 3, 8, 21, 411}) {
    const Index stride = n + 3;
    auto a = random_vector<Real>(n * stride, 1);
    for (Index i = 0; i < n; ++i) {
      std::fill(&a[i * stride + i + 1], &a[i * stride + n], std::numeric_limits<Real>::quiet_NaN());
    }
    const auto x = random_vector<Real>(n, 2);
    at_each_level([&] {
      std::vector<Real> y(n, 99);
      SymmetricProduct<Real> product(n);
      product(a.data(), stride, x.data(), y.data());
      check_entries(y, static_cast<double>(n), [&](Index i) {
        double total = 0;
        for (Index j = 0; j < n; ++j)
          total += double{a[std::max(i, j) * stride + std::min(i, j)]} * x[j];
        return total;
      });
    });
  }
}

TEST_CASE_TEMPLATE("Cholesky solves what a plain product made", Real, float, double) {
  for (const Index n : {1, 7, 60, 900}) {
    std::mt19937 generator(n);
    auto a = symmetric_matrix<Real>(n, [&](Index i, const auto& link) {
      link(i);
      for (Index k = i == 3 ? n : 2; k > 0; --k) link(static_cast<Index>(generator() % n));
    });
    for (Index i = 0; i < n; ++i)
      a.values[a.view().lower_bound(i, i)] = static_cast<Real>(a.view().length(i));
    const auto x = random_vector<Real>(n, 1);
    const auto ax = plain_product(a.view(), x);
    const auto factor = SparseCholesky<Real>::analyse(a.view());
    at_each_level([&] {
      std::vector<Real> solution(ax.begin(), ax.end());
      REQUIRE(factor->factorise(a.view()));
      auto batch = as_batch(solution);
      factor->solve(batch.data(), batch.data(), lanes);
      check_entries(batch, 160,
                    [&](Index k) { return static_cast<Real>(k % lanes) * x[k / lanes]; });
      factor->solve(solution.data(), solution.data());
      check_entries(solution, 20, [&](Index i) { return x[i]; });
      CHECK(!factor->factorise(a.view(), -1.0 * static_cast<double>(n)));
    });
  }
}

TEST_CASE_TEMPLATE("the passes over an L-BFGS history", Real, float, double) {
  constexpr Index n = 2501;
  const auto x = random_vector<Real>(n, 1);
  const auto g = random_vector<Real>(n, 2);
  const auto old = random_vector<Real>(n, 3);
  at_each_level([&] {
    auto values = random_vector<Real>(4 * n, 4);
    const VectorSet<Real> steps{values.data(), 2 * n, 2};
    Real* new_s = &values[2 * n];
    Real* new_y = &values[3 * n];
    std::vector<double> products(2 * products_per_pair * EvenParts(n).count());
    record_pair<Real>(
        n, {steps, new_s, new_y, x.data(), g.data(), old.data(), old.data(), g.data(), false},
        products.data());
    const Real* s = steps[0];
    check_sum<Real>(products[0], n, [&](Index i) { return double{s[i]} * g[i]; });
    check_sum<Real>(products[1], n, [&](Index i) { return double{s[i]} * (g[i] - old[i]); });
    CHECK(new_s[n - 1] == x[n - 1] - old[n - 1]);

    std::vector<float> weights(n);
    for (Index i = 0; i < n; ++i) weights[i] = static_cast<float>(1 + i % 3) / 4;
    const std::array<double, 2> factors{2, 3};
    std::vector<Real> d(n);
    const double slope = mix_columns<Real>(
        n, {steps, factors.data(), g.data(), -1, d.data(), weights.data(), g.data()},
        products.data())[0];
    check_entries(d, 9, [&](Index i) { return weights[i] * (2 * s[i] + 3 * new_s[i] - g[i]); });
    check_sum<Real>(slope, n, [&](Index i) { return double{d[i]} * g[i]; });
    check_sum<Real>(products[1], n, [&](Index i) { return double{d[i]} * new_s[i]; });

    new_s[7] = 0;
    const std::vector<float> before = weights;
    const WeightUpdate update{0.5, 0.25, 0.125};
    Index moved = 0;
    const auto [steps_before, changes_before] = weigh_pair(n, new_s, new_y, weights.data(), &moved);
    CHECK(moved == n - 1);
    check_sum<Real>(steps_before, n, [&](Index i) { return square(new_s[i]) / before[i]; });
    check_sum<Real>(changes_before, n,
                    [&](Index i) { return i == 7 ? 0 : square(new_y[i]) * before[i]; });
    const auto sums = update_weights(n, new_s, new_y, update, weights.data());
    CHECK(sums[1] == doctest::Approx(weigh_pair(n, new_s, new_y, weights.data())[1]));
    CHECK(weights[7] == before[7]);
    const double w = before[n - 1];
    const double ahead = 0.5 + square(double{new_s[n - 1]}) / w / 4;
    const double stiff = 0.5 + square(double{new_y[n - 1]}) * w / 8;
    CHECK(weights[n - 1] == doctest::Approx(w * std::pow(ahead, 0.25) / std::pow(stiff, 0.75)));
  });
}

/// Against Eigen's products.
template <class Real, class Size>
void check_passes_over_columns(Size n) {
  using Matrix = Eigen::Matrix<Real, Eigen::Dynamic, Eigen::Dynamic>;
  const auto random = [&](Index columns, int seed) {
    return Matrix(Matrix::Map(random_vector<Real>(n * columns, seed).data(), n, columns));
  };
  const Matrix a = random(n, 1);
  const Matrix u = random(1, 2);
  const Matrix v = random(1, 3);
  Matrix out = u;
  multiply_columns(n, n, a.data(), u.data(), out.data());
  CHECK(out.isApprox(a.lazyProduct(u)));
  column_products(n, n, a.data(), u.data(), out.data());
  CHECK(out.isApprox(a.transpose().lazyProduct(u)));

  Matrix updated = a;
  update_columns<Real>(n, n, {u.data(), v.data()}, updated.data());
  update_columns<Real>(n, n, {v.data(), v.data(), u.data(), u.data()}, updated.data());
  const auto outer = [](const Matrix& left, const Matrix& right) {
    return Matrix(left.lazyProduct(right.transpose()));
  };
  CHECK(updated.isApprox(a + outer(u, v) + outer(v, v) + outer(u, u)));

  // A ring of all the columns, of which the last and the first are in use.
  const std::array<double, 2> factors{2, -3};
  std::array<double, 2> products{};
  const auto [slope, length] = mix_columns<Real>(
      n, {{a.data(), n, 2, n - 1, n}, factors.data(), u.data(), 0.5, out.data(), nullptr, v.data()},
      products.data());
  CHECK(out.isApprox(2 * a.col(n - 1) - 3 * a.col(0) + u / 2));
  CHECK(slope == doctest::Approx(out.cwiseProduct(v).sum()));
  CHECK(length == out.cwiseAbs().maxCoeff());
  CHECK(products[1] == doctest::Approx(out.cwiseProduct(a.col(0)).sum()));
}

TEST_CASE_TEMPLATE("the passes over the columns of a matrix", Real, float, double) {
  check_passes_over_columns<Real>(FixedSize<5>{});
  at_each_level([] {
    for (const Index n : {3, 8, 37, 70}) check_passes_over_columns<Real>(n);
  });
}

TEST_CASE_TEMPLATE("the passes within bounds", Real, float, double) {
  constexpr Index n = 2501;
  const std::vector<Real> lower(n, -0.25);
  const std::vector<Real> upper(n, 0.25);
  const auto inside = [](Real value) { return std::clamp<Real>(value, -0.25, 0.25); };
  auto x = random_vector<Real>(n, 1);
  std::transform(x.begin(), x.end(), x.begin(), inside);
  const auto g = random_vector<Real>(n, 2);
  const BoxedPoint<Real> point{x.data(), lower.data(), upper.data()};
  const auto is_blocked = [&](Index i) { return std::abs(x[i]) == 0.25 && x[i] * g[i] < 0; };
  at_each_level([&] {
    auto d = random_vector<Real>(n, 3);
    std::vector<Real> free(n);
    std::vector<Real> moved(n);
    free_part(n, point, g.data(), free.data());
    check_entries(free, 1, [&](Index i) { return is_blocked(i) ? 0 : g[i]; });
    check_sum<Real>(free_slope(n, point, g.data(), d.data()), n,
                    [&](Index i) { return double{free[i]} * d[i]; });
    move_within(n, point, 1, d.data(), moved.data());
    check_entries(moved, 2, [&](Index i) { return inside(x[i] + d[i]); });
    cut_to_box(n, point, free.data(), d.data());
    check_entries(d, 9, [&](Index i) { return is_blocked(i) ? 0 : moved[i] - x[i]; });
  });
}

TEST_CASE("renumbering keeps the matrix and narrows its band") {
  constexpr Index n = 1009;
  const auto scrambled_ring = [](Index i, const auto& link) { link((i + 400) % n); };
  const auto a = symmetric_matrix<double>(n, scrambled_ring);
  const Numbering numbering = breadth_first_numbering(a.view(), n);
  const auto b = renumbered(a.view(), numbering);
  CHECK(mean_distance_from_diagonal(b.view()) <= 2);
  for (Index i = 0; i < n; ++i) {
    const Index j = (i + 400) % n;
    REQUIRE(b.view().at(numbering.new_of[i], numbering.new_of[j]) == a.view().at(i, j));
  }
}

TEST_CASE("a team runs every task once, and passes on exceptions") {
  const ThreadLimit limit(5);
  with_team([] {
    std::vector<int> runs(37);
    for (int loop = 0; loop < 2000; ++loop) parallel_for(37, 0, [&](Index task) { ++runs[task]; });
    CHECK(runs == std::vector<int>(37, 2000));
    const auto failing = [](Index task) { require(task != 30, "failed"); };
    CHECK_THROWS_AS(parallel_for(37, 0, failing), std::invalid_argument);
  });
}

TEST_SUITE_END();
