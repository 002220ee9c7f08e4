#pragma once

// Which matrices the automatic choice factorises at once, and the solver that it gives them.

#include <algorithm>
#include <memory>
#include <optional>

#include "thalweg/direct/band_cholesky.hpp"
#include "thalweg/linear/planning/candidates.hpp"
#include "thalweg/linear/planning/costs.hpp"
#include "thalweg/precondition/cholesky.hpp"

namespace thalweg::detail {

/// The factor is held in double precision, whatever that of the matrix.
template <class Real>
class BandSolver final : public DirectSolver<Real> {
 public:
  explicit BandSolver(Band band)
      : DirectSolver<Real>(PreconditionerTraits<Real>::strong(Cholesky::name)),
        factor_(std::move(band)),
        inverse_pivots_(factor_.band().rows) {}

  Conditioning factorise(Operator<Real>& given) override {
    LocalMatrix<Real>& a = matrix_for(given, Cholesky::name);
    const Band& band = factor_.band();
    double* u = work_space(1);
    if (!load_and_factorise(a, u)) return Conditioning::singular;
    const Real* diagonal = a.diagonal();
    const double least_share = least_pivot_share<Real>(band.rows);
    bool is_regular = true;
    for (Index j = 0; j < band.rows; ++j) {
      const Index i = band.old_of(j);
      const double inverse = factor_.inverse_pivot(j);
      is_regular &= least_share * (diagonal[i] * inverse) < 1;
      inverse_pivots_[i] = static_cast<Real>(inverse);
      u[j] = condition_probe(j, diagonal[i]);
    }
    return is_regular ? conditioning_for<Real>(factor_.inverse_energy(u)) : Conditioning::singular;
  }

  void solve(const Real* b, Real* x) override { solve_interleaved<1>(b, x); }

  LaneSums apply_batch(const Real* r, Real* z, Index width) override {
    width == 1 ? solve(r, z) : solve_interleaved<lanes>(r, z);
    return batch_dot(factor_.band().rows, width, r, z);
  }

  [[nodiscard]] const Real* inverse_pivots() const override { return inverse_pivots_.data(); }
  [[nodiscard]] FactorSize size() const override {
    return {128 * factor_.band().updates, static_cast<double>(factor_.band().entries())};
  }
  [[nodiscard]] bool is_exact() const override { return std::is_same_v<Real, double>; }
  [[nodiscard]] bool is_rounded() const override { return false; }
  [[nodiscard]] bool proves_indefinite() const override { return false; }
  void expect_solves(double /*solves*/) override {}

 private:
  double* work_space(Index width) {
    const Index end = width * factor_.band().padded_rows();
    y_.grow(end);
    std::fill(y_.data() + width * factor_.band().rows, y_.data() + end, 0.0);
    return y_.data();
  }

  bool load_and_factorise(LocalMatrix<Real>& a, double* row) {
    const Band& band = factor_.band();
    if (const auto* dense = as<DenseEntries>(a)) {
      return factor_.factorise([&](Index j, const auto& visit) {
        dense->copy_row(j, j, band.rows, row);
        for (Index i = j; i < band.rows; ++i) visit(i, row[i]);
      });
    }
    const CsrView<double> entries = a.entries();
    return factor_.factorise([&](Index j, const auto& visit) {
      entries.for_each_in_row(band.old_of(j),
                              [&](Column i, double value) { visit(band.new_of(i), value); });
    });
  }

  template <Index Width>
  void solve_interleaved(const Real* b, Real* x) {
    const Band& band = factor_.band();
    double* y = work_space(Width);
    const auto gather = [&](const Buffer<Column>& source, const auto* from, auto* to) {
      if (source.empty()) std::copy_n(from, Width * band.rows, to);
      for (Index i = 0; i < source.size(); ++i)
        std::copy_n(from + Width * source[i], Width, to + Width * i);
    };
    gather(band.numbering.old_of, b, y);
    factor_.template solve<Width>(y);
    gather(band.numbering.new_of, y, x);
  }

  BandCholesky factor_;
  Buffer<Real> inverse_pivots_;
  Buffer<double> y_;
};

/// A factor of this order takes the time of about twenty products.
inline constexpr Index largest_direct_dense = 256;

/// The band of a sparse matrix, if a factor within it is the best choice for so many solves.
template <class = void>
std::optional<Band> choose_band(const CsrView<double>& a, double solves) {
  // In nanoseconds. Nothing worth having can be saved on less.
  constexpr double negligible = 25'000;
  // Jacobi seldom needs fewer.
  constexpr double fewest_iterations = 20;
  // Of the entries in a row of the factor. Beyond this an ordering repays its cost.
  constexpr Index widest = 80;
  // A larger factor leaves the cache, and must then be about as compact as the matrix.
  constexpr double most_cached_entries = 1 << 19;

  if (a.nonzeros() <= a.rows) return std::nullopt;  // It is diagonal, and Jacobi is exact.
  const auto n = static_cast<double>(a.rows);
  const costs::Size matrix{n, static_cast<double>(a.nonzeros())};
  const bool may_renumber = matrix.entries < most_cached_entries / 8;
  // One row rules out most large matrices, without a pass over them.
  const Index middle = a.rows / 2;
  if (!may_renumber && a.lower_bound(middle, middle + 4 * widest) < a.offsets[middle + 1])
    return std::nullopt;
  Band band = Band::of(a);
  // An eighth of the full width or more suggests that the unknowns are in no particular order.
  if (may_renumber && band.entries() > a.rows * (16 + a.rows / 8)) {
    Numbering numbering = breadth_first_numbering(a, 2 * widest);
    if (!numbering.empty()) {
      Band narrower = Band::of(a, std::move(numbering));
      if (narrower.updates < band.updates) band = std::move(narrower);
    }
  }
  const costs::Size factor{n, static_cast<double>(band.entries())};
  const double set_up = costs::band_assembly(factor) + costs::per_tile_update * band.updates;
  if (set_up < negligible) return band;
  if (factor.entries > widest * n || !fits_in_memory(8 * factor.entries) ||
      factor.entries > std::max(most_cached_entries, 2 * matrix.entries))
    return std::nullopt;
  const Candidate direct{PreconditionerKind::cholesky, 0, set_up, costs::band_substitution(factor),
                         1};
  const auto beats_jacobi = [&](double iterations) {
    const Candidate jacobi{PreconditionerKind::jacobi, 0, 0, costs::jacobi_iteration(matrix),
                           iterations};
    return direct.price({solves}) < jacobi.price({solves});
  };
  if (beats_jacobi(fewest_iterations)) return band;
  // The band's width is that of a separator.
  const double gain = -std::log(1e-8);
  const double flops = 10 * std::pow(factor.entries / n, 3);
  if (beats_jacobi(gain * costs::jacobi_iterations_per_gain(RowSample({a}), n, flops))) return band;
  return std::nullopt;
}

/// Null unless the matrix is small or narrowly banded.
template <class Real>
std::unique_ptr<DirectSolver<Real>> choose_direct_solver(Operator<Real>& a, double solves) {
  auto* matrix = as<LocalMatrix<Real>>(a);
  const Index n = a.size();
  if (matrix == nullptr || n == 0) return nullptr;
  std::optional<Band> band;
  if (as<DenseEntries>(a) == nullptr) {
    band = choose_band(matrix->entries(), solves);
  } else if (n <= largest_direct_dense) {
    band.emplace(n, [n](Index /*column*/) { return n - 1; });
  }
  return band ? std::make_unique<BandSolver<Real>>(std::move(*band)) : nullptr;
}

}  // namespace thalweg::detail
