// The Cholesky factor, and matrices of which one triangle is given.

#include <complex>
#include <mutex>
#include <shared_mutex>

#include "matrices.hpp"
#include "names.hpp"
#include "thalweg/direct/exact_factor.hpp"

namespace thalweg::python {
namespace {

constexpr std::array<detail::Named<Triangle>, 3> triangles{
    {{"both", Triangle::both}, {"lower", Triangle::lower}, {"upper", Triangle::upper}}};

template <class Scalar>
detail::GivenMatrix<Scalar> given_matrix(Index n, py::handle description, py::handle triangle) {
  const MatrixSource<Scalar> source(detail::MatrixLabel::of_system(), description, n);
  detail::GivenMatrix<Scalar> given{source.dense(), source.label(),
                                    value_named(triangle, triangles)};
  if (source.is_sparse()) source.visit_sparse([&](const auto& arrays) { given.arrays = arrays; });
  return given;
}

/// An array that takes over a buffer, of which it shows the first `size` entries.
template <class T>
Array<T> adopted(detail::Buffer<T> buffer, Index size) {
  auto kept = std::make_unique<detail::Buffer<T>>(std::move(buffer));
  const T* values = kept->data();
  const py::capsule owner(kept.get(),
                          [](void* held) { delete static_cast<detail::Buffer<T>*>(held); });
  static_cast<void>(kept.release());
  return Array<T>(size, values, owner);
}

/// SciPy's data, indices and indptr.
template <class Scalar>
py::tuple arrays_of(detail::Csr<Scalar> a) {
  const Index nonzeros = a.view().nonzeros();
  return py::make_tuple(adopted(std::move(a.values), nonzeros),
                        adopted(std::move(a.columns), nonzeros),
                        adopted(std::move(a.offsets), a.rows + 1));
}

template <class Scalar>
detail::StridedColumns<Scalar> strided(Scalar* data, const py::array& array) {
  return {data, array.strides(0) / array.itemsize(), array.strides(1) / array.itemsize()};
}

/// Threads may share it. The lock is taken only without the GIL.
template <class Scalar>
class Factor {
  using Core = detail::ExactFactor<Scalar>;
  using Wide = detail::Widened<Scalar>;

 public:
  Factor(Index n, int threads) : n_(n), threads_(threads) {}

  void factorise(py::handle description, py::handle triangle, double shift) {
    const auto given = given_matrix<Scalar>(n_, description, triangle);
    run([&] {
      const std::unique_lock lock(mutex_);
      if (const auto refusal = core_.factorise(given, shift))
        detail::fail<detail::InvalidEntries>(*refusal);
    });
  }

  void require_definite() {
    use([] {});
  }

  /// b and x are matrices of one shape, with any strides.
  void solve(bool forward, bool backward, const py::array& b, py::array& x) {
    require(py::array_t<Wide>::check_(b) && py::array_t<Wide>::check_(x) && b.ndim() == 2 &&
                x.ndim() == 2 && b.shape(0) == n_ && x.shape(0) == n_ && b.shape(1) == x.shape(1),
            "expected two matrices of the right type and shape");
    const auto from = strided(static_cast<const Wide*>(b.data()), b);
    const auto to = strided(static_cast<Wide*>(x.mutable_data()), x);
    const Index count = b.shape(1);
    using detail::Sweeps;
    const Sweeps sweeps = !backward ? Sweeps::forward : !forward ? Sweeps::backward : Sweeps::both;
    use([&] { core_.solve(sweeps, count, from, to); });
  }

  double logdet() {
    double value = 0;
    use([&] { value = core_.log_determinant(); });
    return value;
  }

  py::array inverse_diagonal() {
    Array<detail::RealOf<Scalar>> diagonal(n_);
    use([&, out = diagonal.mutable_data()] { core_.inverse_diagonal(out); });
    return std::move(diagonal);
  }

  py::array permutation() {
    Array<Index> order(n_);
    use([&, out = order.mutable_data()] {
      for (Index k = 0; k < n_; ++k) out[k] = core_.unknown_at(k);
    });
    return std::move(order);
  }

  py::tuple selected_inverse() {
    detail::Csr<Scalar> inverse;
    use([&] { inverse = core_.selected_inverse(); });
    return arrays_of(std::move(inverse));
  }

  /// Whether A is dense, and the columns of L.
  py::tuple lower() {
    detail::Csr<Scalar> l;
    bool is_dense = false;
    use([&] {
      l = core_.columns_of_l();
      is_dense = core_.is_dense();
    });
    return py::make_tuple(is_dense, arrays_of(std::move(l)));
  }

  /// What a pickle holds: whether A is dense, its rows, and the shift.
  py::tuple matrix() {
    detail::Csr<Scalar> a;
    bool is_dense = false;
    double shift = 0;
    run([&] {
      const std::shared_lock lock(mutex_);
      a = detail::Csr<Scalar>::with_pattern_of(core_.matrix());
      std::copy_n(core_.matrix().values, a.values.size(), a.values.data());
      is_dense = core_.is_dense();
      shift = core_.shift();
    });
    return py::make_tuple(is_dense, arrays_of(std::move(a)), shift);
  }

 private:
  void run(detail::FunctionRef<void()> body) const {
    run_interruptibly(false, [&] {
      const detail::ThreadLimit limit(threads_);
      body();
    });
  }

  /// Runs `body` if there is a factor, and otherwise raises the error of the last factorisation.
  void use(detail::FunctionRef<void()> body) {
    std::optional<detail::FactorReport<Scalar>> failure;
    run([&] {
      const std::shared_lock lock(mutex_);
      if (core_.report().success()) return body();
      failure = core_.report();
    });
    if (failure) raise(*failure);
  }

  [[noreturn]] void raise(const detail::FactorReport<Scalar>& report) const {
    if (report.status != Status::not_positive_definite)
      throw std::runtime_error("the last update was interrupted; call update again");
    const py::object module = checked_call([] { return PyImport_ImportModule("thalweg"); });
    const py::object error =
        call_with(attribute(module, "NotPositiveDefiniteError"), report.message,
                  copy_to_array(report.direction.data(), {n_}));
    py::set_error(py::type::handle_of(error), error);
    throw py::error_already_set();
  }

  Index n_;
  int threads_;
  Core core_;
  std::shared_mutex mutex_;
};

/// The arrays of the whole matrix by rows, or if it is dense the matrix itself.
template <class Scalar>
py::object whole_matrix(Index n, py::handle description, py::handle triangle, bool check,
                        int threads) {
  const auto given = given_matrix<Scalar>(n, description, triangle);
  std::optional<Array<Scalar>> dense;
  if (given.dense() != nullptr) dense.emplace(std::vector<Index>{n, n});
  Scalar* entries = dense ? dense->mutable_data() : nullptr;
  detail::Csr<Scalar> sparse;
  run_interruptibly(false, [&] {
    const detail::ThreadLimit limit(threads);
    detail::HermitianRows<Scalar> rows(given);
    if (check) {
      if (const auto refusal = rows.find_non_finite_entry())
        detail::fail<detail::InvalidEntries>(*refusal);
      rows.require_hermitian();
    }
    if (rows.is_dense()) return detail::expand_upper_triangle(rows.view(), entries);
    sparse = std::move(rows).take();
  });
  if (dense) return std::move(*dense);
  return arrays_of(std::move(sparse));
}

template <class Scalar>
void bind_factor(py::module_& module, const char* name) {
  py::class_<Factor<Scalar>>(module, name)
      .def(py::init<Index, int>())
      .def_static("whole_matrix", &whole_matrix<Scalar>)
      .def("factorise", &Factor<Scalar>::factorise)
      .def("require_definite", &Factor<Scalar>::require_definite)
      .def("solve", &Factor<Scalar>::solve)
      .def("logdet", &Factor<Scalar>::logdet)
      .def("inverse_diagonal", &Factor<Scalar>::inverse_diagonal)
      .def("permutation", &Factor<Scalar>::permutation)
      .def("selected_inverse", &Factor<Scalar>::selected_inverse)
      .def("lower", &Factor<Scalar>::lower)
      .def("matrix", &Factor<Scalar>::matrix);
}

}  // namespace

void bind_cholesky(py::module_& module) {
  bind_factor<double>(module, "FactorFloat64");
  bind_factor<float>(module, "FactorFloat32");
  bind_factor<std::complex<double>>(module, "FactorComplex128");
  bind_factor<std::complex<float>>(module, "FactorComplex64");
}

}  // namespace thalweg::python
