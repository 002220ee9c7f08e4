#pragma once

// How an ExactFactor is made and judged, and how its results are read from the fronts.

#include <algorithm>
#include <cmath>
#include <utility>

#include "thalweg/core/compensated.hpp"
#include "thalweg/direct/exact_factor.hpp"
#include "thalweg/direct/null_vector.hpp"
#include "thalweg/direct/selected_inverse.hpp"
#include "thalweg/kernels/real_form.hpp"
#include "thalweg/kernels/subpattern.hpp"
#include "thalweg/operators/hermitian_rows.hpp"

namespace thalweg::detail {

inline void set_up_factor(Index entries, FunctionRef<void()> body) {
  explaining_shortage("the Cholesky factor", "an iterative solve needs far less",
                      [&] { with_team_for(entries / 2, body); });
}

template <class Scalar>
ExactFactor<Scalar>::ExactFactor() = default;

template <class Scalar>
ExactFactor<Scalar>::~ExactFactor() = default;

template <class Scalar>
void ExactFactor<Scalar>::analyse(const GivenMatrix<Scalar>& given) {
  set_up_factor(given.entries(), [&] {
    HermitianRows<Scalar> rows(given);
    rows.symmetrise_pattern();
    adopt(std::move(rows));
  });
}

template <class Scalar>
std::optional<std::string> ExactFactor<Scalar>::factorise(const GivenMatrix<Scalar>& given,
                                                          double shift) {
  require(std::isfinite(shift), "shift must be finite, but is ", shift);
  std::optional<std::string> not_finite;
  set_up_factor(given.entries(), [&] {
    HermitianRows<Scalar> rows(given);
    not_finite = rows.find_non_finite_entry();
    if (not_finite) return;
    rows.require_hermitian();
    if (factor_ && rows.is_dense() == is_dense_ && lies_within(rows.view(), a_.view())) {
      report_ = {};
      copy_onto_pattern(rows.view(), a_);
    } else {
      adopt(std::move(rows));
    }
    shift_ = shift;
    report_ = eliminate();
  });
  return not_finite;
}

template <class Scalar>
void ExactFactor<Scalar>::adopt(HermitianRows<Scalar> rows) {
  const Index n = rows.view().rows;
  std::shared_ptr<const FrontTree> tree;
  if (rows.is_dense()) {
    const Buffer<Index> no_entries(parts * n + 1, 0);
    tree = analyse_pattern({parts * n, parts * n, no_entries.data()}, {}, sizeof(Real),
                           order_as_dense);
  } else if constexpr (is_complex<Scalar>) {
    tree =
        analyse_pattern(pattern_of(real_form(rows.view()).view()), {}, sizeof(Real), order_pairs);
  } else {
    tree = analyse_pattern(pattern_of(rows.view()), {}, sizeof(Real));
  }
  if (!tree) {
    fail<TooLarge>(concat("the Cholesky factor for n = ", n,
                          " will not fit in memory; an iterative solve needs far less"));
  }
  auto factor = std::make_unique<SparseCholesky<Real>>(std::move(tree));
  const bool is_dense = rows.is_dense();
  a_ = std::move(rows).take();
  is_dense_ = is_dense;
  factor_ = std::move(factor);
  report_ = {};
}

template <class Scalar>
FactorReport<Scalar> ExactFactor<Scalar>::eliminate() {
  bool is_definite = false;
  if constexpr (is_complex<Scalar>) {
    for (Index i = 0; i < size(); ++i) {
      if (const Index k = a_.view().lower_bound(i, i); k < a_.offsets[i + 1] && a_.columns[k] == i)
        a_.values[k].imag(0);
    }
    is_definite = factor_->factorise(real_form(a_.view()).view(), shift_);
  } else {
    is_definite = factor_->factorise(a_.view(), shift_);
  }
  if (is_definite) return test_for_singularity();
  const Index unknown = factor_->failed_unknown();
  return failure_along(concat("the pivot of unknown ", unknown / parts, " is not positive"),
                       direction_of(unknown));
}

/// Rounding decides the sign of the last pivot of a singular matrix, so that is tested apart.
template <class Scalar>
FactorReport<Scalar> ExactFactor<Scalar>::test_for_singularity() {
  const ShiftedRows<Scalar> a{a_.view(), shift_, is_dense_};
  if (const Buffer<double> v = find_null_vector(*factor_, a); !v.empty())
    return failure_along("it is singular to that precision", v);
  return {Status::converged, "the matrix is positive definite", {}};
}

/// In the real form.
template <class Scalar>
Buffer<double> ExactFactor<Scalar>::direction_of(Index unknown) {
  Buffer<double> v(parts * size());
  // Behind a tiny pivot the other entries may exceed this one by more than the range of a double.
  for (const double start : {1.0, 1e-290}) {
    factor_->direction_of(unknown, start, v.data());
    if (max_abs(v.size(), v.data()) < infinity) break;
  }
  return v;
}

template <class Scalar>
FactorReport<Scalar> ExactFactor<Scalar>::failure_along(const std::string& reason,
                                                        const Buffer<double>& v) const {
  FactorReport<Scalar> failure{
      Status::not_positive_definite,
      concat(shift_ == 0 ? "A" : "A + shift I", " is not positive definite in ",
             std::is_same_v<Real, float> ? "single" : "double", " precision: ", reason),
      std::vector<Scalar>(size())};
  const double peak = max_abs(v.size(), v.data());
  std::transform(v.begin(), v.end(), as_reals(failure.direction.data()),
                 [peak](double entry) { return static_cast<Real>(entry / peak); });
  return failure;
}

template <class Scalar>
Index ExactFactor<Scalar>::unknown_at(Index k) const {
  return factor_->tree()->numbering.old_of[parts * k] / parts;
}

template <class Scalar>
void ExactFactor<Scalar>::solve(Sweeps sweeps, Index count, StridedColumns<const Wide> b,
                                StridedColumns<Wide> x) const {
  // Fewer vectors than this cost less one by one.
  constexpr Index fewest_in_a_batch = 3;
  const auto solve_batch = [&](Index batch) {
    const Index first = lanes * batch;
    const Index used = std::min(lanes, count - first);
    Substitution<Real> substitution = factor_->new_substitution();
    if (used >= fewest_in_a_batch) {
      return factor_->template substitute<lanes>(
          substitution, sweeps,
          [&](Index i, Index k) { return k < used ? b.real_entry(i, first + k) : 0; },
          [&](Index i, Index k, double value) {
            if (k < used) x.real_entry(i, first + k) = value;
          });
    }
    for (Index k = first; k < count; ++k) {
      factor_->template substitute<1>(
          substitution, sweeps, [&](Index i, Index) { return b.real_entry(i, k); },
          [&](Index i, Index, double value) { x.real_entry(i, k) = value; });
    }
  };
  const Index batches = ceil_div(count, lanes);
  const Index work = factor_->tree()->panel_size / 8 * count;
  with_team_for(work, [&] {
    // A batch for each thread shares the work best. The rest share the threads, with the same bits.
    const Team* team = threading().team;
    const Index side_by_side = team != nullptr ? batches - batches % team->size() : 0;
    parallel_for(side_by_side, 8 * work, solve_batch);
    for (Index batch = side_by_side; batch < batches; ++batch) solve_batch(batch);
  });
}

template <class Scalar>
double ExactFactor<Scalar>::log_determinant() const {
  const EvenParts ranges(size());
  const double sum = parallel_sum(ranges.count(), 16 * size(), [&](Index range) {
    CompensatedSum<double> logarithms;
    for (Index i = ranges[range]; i < ranges[range + 1]; ++i)
      logarithms += std::log(factor_->inverse_root(parts * i));
    return -logarithms.rounded();
  });
  return 2 * sum;
}

template <class Scalar>
void ExactFactor<Scalar>::inverse_diagonal(Real* diagonal) const {
  const std::scoped_lock lock(space_mutex_);
  for_each_inverse_front<Real>(*factor_, [&](const Front& front, const Real* const* z, Column*) {
    for (Index j = 0; j < front.unknowns; j += parts) {
      const double scale = factor_->scale(front.first + j);
      diagonal[unknown_at((front.first + j) / parts)] = static_cast<Real>(scale * z[j][j] * scale);
    }
  });
}

/// Entry (i, j) of a matrix, from column 2j of its real form if it is complex.
template <class Scalar, class Real>
Scalar from_real_form(const Real* column, Index row, double scale) {
  if constexpr (is_complex<Scalar>) {
    return {static_cast<Real>(scale * column[row]), static_cast<Real>(scale * column[row + 1])};
  } else {
    return static_cast<Real>(scale * column[row]);
  }
}

template <class Scalar>
Csr<Scalar> ExactFactor<Scalar>::selected_inverse() const {
  const std::scoped_lock lock(space_mutex_);
  const FrontTree& tree = *factor_->tree();
  const Column* new_of = tree.numbering.new_of.data();
  const CsrView<Scalar> a = a_.view();
  Csr<Scalar> inverse = Csr<Scalar>::with_pattern_of(a);
  // An entry comes from the front of whichever of its two unknowns is eliminated first.
  for_each_inverse_front<Real>(
      *factor_, [&](const Front& front, const Real* const* z, Column* row_of) {
        tree.number_rows(front, row_of);
        for (Index j = 0; j < front.unknowns; j += parts) {
          const Index own = front.first + j;
          const Index row = unknown_at(own / parts);
          for (Index k = a.offsets[row]; k < a.offsets[row + 1]; ++k) {
            const Column i = new_of[parts * a.columns[k]];
            if (i < own) continue;
            const auto entry =
                from_real_form<Scalar>(z[j], row_of[i], factor_->scale(own) * factor_->scale(i));
            inverse.values[k] = i == own ? std::real(entry) : conjugate(entry);
          }
        }
      });
  if (is_dense_) return from_triangle<false>(inverse.view());
  RowParts(a).for_each([&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      for (Index k = a.offsets[i]; k < a.offsets[i + 1]; ++k) {
        if (const Index j = a.columns[k]; new_of[parts * j] < new_of[parts * i])
          inverse.values[k] = conjugate(inverse.values[a.lower_bound(j, i)]);
      }
    }
  });
  return inverse;
}

template <class Scalar>
Csr<Scalar> ExactFactor<Scalar>::columns_of_l() const {
  const FrontTree& tree = *factor_->tree();
  // Calls visit(column, row, value), down each column.
  const auto for_each_nonzero = [&](const auto& visit) {
    const EvenParts ranges(static_cast<Index>(tree.fronts.size()), 64);
    parallel_for(ranges.count(), tree.panel_size, [&](Index range) {
      Buffer<Real> room(std::max(tree.task_room.panel, tree.trunk_room.panel));
      for (Index f = ranges[range]; f < ranges[range + 1]; ++f) {
        const Front& front = tree.fronts[f];
        const Trapezoid<const Real> panel = factor_->columns_of(front, room.data());
        for (Index j = 0; j < front.unknowns; j += parts) {
          allow_interrupt(front.rows());
          const Index own = front.first + j;
          const Real* column = panel.column(j);
          visit(own / parts, own / parts, static_cast<Real>(1 / (factor_->scale(own) * column[j])));
          for (Index i = j + parts; i < front.rows(); i += parts) {
            const Index row = tree.unknown_in(front, i);
            const auto value = from_real_form<Scalar>(column, i, 1 / factor_->scale(row));
            if (value != Scalar{0}) visit(own / parts, row / parts, value);
          }
        }
      }
    });
  };
  Csr<Scalar> l(size(), size());
  std::fill(l.offsets.begin(), l.offsets.end(), 0);
  for_each_nonzero([&](Index j, Index, Scalar) { ++l.offsets[j + 1]; });
  l.allocate_from_lengths();
  Buffer<Index> next = l.offsets.clone();
  for_each_nonzero([&](Index j, Index i, Scalar value) {
    l.columns[next[j]] = static_cast<Column>(i);
    l.values[next[j]++] = value;
  });
  return l;
}

}  // namespace thalweg::detail
