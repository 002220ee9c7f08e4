#pragma once

// Operators on the arrays and callables that Python's layer describes.

#include <memory>

#include "interop.hpp"
#include "thalweg/linear/compiled.hpp"
#include "thalweg/operators/capabilities.hpp"

namespace thalweg::python {

template <class Scalar>
class PythonOperator final : public detail::Operator<detail::RealOf<Scalar>> {
  using Real = detail::RealOf<Scalar>;

 public:
  PythonOperator(const char* name, py::handle function, Index n)
      : detail::Operator<Real>(n * detail::reals_in<Scalar>),
        name_(name),
        function_(function),
        n_(n),
        argument_({n}) {}

  double apply(const Real* x, Real* y) override { return take(product(x), x, y); }

  double apply_or_lend(const Real* x, Real* room, const Real*& y) override {
    lent_ = py::object();
    py::object result = product(x);
    y = room;
    if (!is_private_array<Scalar>(result, n_)) return take(result, x, room);
    y = detail::as_reals(exact_array<Scalar>(result).data());
    lent_ = std::move(result);
    return detail::dot(this->size(), x, y);
  }

  void residual(const Real* b, const Real* x, Real* r) override {
    lent_ = py::object();
    detail::Operator<Real>::residual(b, x, r);
  }

 private:
  py::object product(const Real* x) {
    return call(function_, argument_(reinterpret_cast<const Scalar*>(x)));
  }

  double take(py::handle result, const Real* x, Real* y) const {
    read_vector(result, name_, n_, reinterpret_cast<Scalar*>(y));
    return detail::dot(this->size(), x, y);
  }

  const char* name_;
  py::handle function_;
  Index n_;
  Argument<Scalar> argument_;
  py::object lent_;
};

/// Reads a description while it holds the GIL, and can then build the operator without it. The
/// description must outlive the operator.
template <class Scalar>
class MatrixSource {
  using Real = detail::RealOf<Scalar>;

 public:
  MatrixSource(const char* name, py::handle description, Index n)
      : MatrixSource(detail::MatrixLabel{name}, description, n) {}

  MatrixSource(detail::MatrixLabel label, py::handle description, Index n) : label_(label), n_(n) {
    const std::string kind = kind_of(description);
    if (kind == "callable") {
      function_ = attribute(description, "function");
      return;
    }
    label_.is_transposed = attribute(description, "by_columns").cast<bool>();
    const auto values = exact_array<Scalar>(attribute(description, "values"));
    values_ = values.data();
    capacity_ = values.size();
    if (kind == "dense") {
      require(capacity_ == n * n, label.name, " has the wrong size");
      return;
    }
    columns_ = attribute(description, "size").cast<Index>();
    const py::object offsets = attribute(description, "offsets");
    const py::object indices = attribute(description, "indices");
    is_wide_ = !Array<std::int32_t>::check_(indices);
    if (is_wide_) {
      read_indices<std::int64_t>(offsets, indices);
    } else {
      read_indices<std::int32_t>(offsets, indices);
    }
  }

  [[nodiscard]] bool calls_python() const { return static_cast<bool>(function_); }
  [[nodiscard]] bool is_sparse() const { return offsets_ != nullptr; }
  [[nodiscard]] Index entries() const { return capacity_; }
  [[nodiscard]] detail::MatrixLabel label() const { return label_; }
  [[nodiscard]] detail::DenseView<Scalar> dense() const { return {n_, n_, values_}; }

  template <class Visit>
  auto visit_sparse(const Visit& visit) const {
    return is_wide_ ? visit(input<std::int64_t>()) : visit(input<std::int32_t>());
  }

  [[nodiscard]] std::unique_ptr<detail::Operator<Real>> build(bool check,
                                                              bool may_renumber = false) const {
    constexpr auto borrow = detail::Lifetime::borrow;
    if (is_sparse()) {
      require(columns_ == n_, label_.name, " must be square");
      return visit_sparse([&](const auto& arrays) {
        return detail::make_sparse_operator(label_, arrays, borrow, check, may_renumber);
      });
    }
    if (!calls_python()) return detail::make_dense_operator(label_, dense(), borrow, check);
    return std::make_unique<PythonOperator<Scalar>>(label_.name, function_, n_);
  }

 private:
  template <class StorageIndex>
  void read_indices(py::handle offset_array, py::handle index_array) {
    const auto offsets = exact_array<StorageIndex>(offset_array);
    const auto indices = exact_array<StorageIndex>(index_array);
    require(offsets.size() == n_ + 1, label_.name, "'s indptr has length ", offsets.size(),
            ", but its shape needs ", n_ + 1);
    offsets_ = offsets.data();
    indices_ = indices.data();
    capacity_ = std::min<Index>(capacity_, indices.size());
  }

  template <class StorageIndex>
  [[nodiscard]] detail::SparseInput<Scalar, StorageIndex> input() const {
    return {n_,
            columns_,
            static_cast<const StorageIndex*>(offsets_),
            static_cast<const StorageIndex*>(indices_),
            values_,
            capacity_};
  }

  detail::MatrixLabel label_;
  Index n_;
  py::handle function_;
  const Scalar* values_ = nullptr;
  const void* offsets_ = nullptr;
  const void* indices_ = nullptr;
  Index columns_ = 0;  ///< More than n_ for one rank's rows of a larger matrix.
  Index capacity_ = 0;
  bool is_wide_ = false;
};

/// MatrixSource<double>::build, compiled once. It needs the GIL.
std::unique_ptr<detail::Operator<double>> real_operator(const char* name, py::handle description,
                                                        Index n);

}  // namespace thalweg::python
