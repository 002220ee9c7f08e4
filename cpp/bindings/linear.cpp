// Linear systems.

#include <complex>
#include <optional>

#include "communicator.hpp"
#include "matrices.hpp"
#include "names.hpp"
#include "preconditioners.hpp"
#include "reports.hpp"
#include "thalweg/distributed/rows.hpp"
#include "thalweg/distributed/solve.hpp"
#include "thalweg/krylov/conjugate_directions.hpp"

namespace thalweg::python {
namespace {

constexpr std::array<detail::Named<LinearMethod>, 4> linear_methods{
    {{"cg", LinearMethod::cg},
     {"steepest-descent", LinearMethod::steepest_descent},
     {"conjugate-directions", LinearMethod::conjugate_directions},
     {"chronopoulos-gear", LinearMethod::chronopoulos_gear}}};

/// The checked settings of one call, whose time limit runs from when they were made.
struct CallSettings : SolveSettings {
  detail::Deadline deadline;
  bool returns_history;
  bool follows_scipy = false;

  CallSettings(py::handle method_name, py::handle relative, py::handle absolute, py::handle error,
               py::handle iterations, py::handle seconds, int thread_count, bool wants_history)
      : returns_history(wants_history) {
    method = value_named(method_name, linear_methods);
    rtol = optional_value<double>(relative);
    atol = optional_value<double>(absolute).value_or(atol);
    error_rtol = optional_value<double>(error);
    max_iterations = optional_value<Index>(iterations);
    max_time = optional_value<double>(seconds).value_or(max_time);
    threads = thread_count;
    history = true;  // The estimates need it, and it costs next to nothing.
    detail::validate(*this);
    deadline = detail::Deadline(max_time);
  }

  /// The residual norm at which a progress bar should end.
  [[nodiscard]] double target(double rhs_norm, bool is_single_precision) const {
    if (!detail::tests_residual(*this)) return *error_rtol * rhs_norm;
    return is_single_precision ? detail::tolerance_for<float>(*this, {rhs_norm, 1})
                               : detail::tolerance_for<double>(*this, {rhs_norm, 1});
  }
};

/// One thread may use it at a time.
template <class Scalar>
class System {
  using Real = detail::RealOf<Scalar>;

 public:
  /// `columns` is the number of right-hand sides, or -1 for a solver object, which alone takes
  /// `solves`, with 0 for none, and `recycle`.
  System(Index n, py::handle matrix, py::handle preconditioner, py::handle null_space, bool check,
         int threads, Index columns, Index solves = 0, Index recycle = 0)
      : n_(n) {
    const Reuse reuse{solves > 0 ? std::optional(solves) : std::nullopt, recycle};
    detail::validate(reuse);
    const MatrixSource<Scalar> source(detail::MatrixLabel::of_system(), matrix, n);
    auto recipe = built_in_recipe<Real>(preconditioner);
    std::optional<MatrixSource<Scalar>> inverse;
    if (!recipe) inverse.emplace("preconditioner", preconditioner, n);
    auto null_vectors = read_null_space(null_space);
    inverse_calls_python_ = inverse && inverse->calls_python();
    set_up(source, threads, [&] {
      if (inverse) recipe = detail::recipe_from_inverse<Real>(inverse->build(check));
      const double planned =
          columns < 0 ? detail::solves_to_plan_for(reuse) : detail::solves_for_columns(columns);
      engine_.emplace(source.build(check, recipe->allows_renumbering), recipe->for_solves(planned),
                      std::move(null_vectors));
      engine_->recycle(reuse.recycle);
      engine_->prepare_for(planned, reuse);
    });
  }

  /// One rank's n rows of a distributed system. `columns` is as above.
  System(py::handle channel, Index n, py::handle matrix, py::handle preconditioner,
         py::handle null_space, bool check, int threads, Index columns)
      : n_(n), calls_python_(true), comm_(PythonCommunicator::read(channel)) {
    const detail::ThreadLimit limit(threads);
    std::optional<MatrixSource<Scalar>> source;
    std::optional<detail::Recipe<Real>> recipe;
    detail::NullVectors<Real> null_vectors;
    comm_->agree_on([&] {
      null_vectors = read_null_space(null_space);
      source.emplace("A", matrix, n);
      recipe = built_in_recipe<Real>(preconditioner);
      if (!recipe)
        recipe = detail::recipe_from_inverse<Real>(
            MatrixSource<Scalar>("preconditioner", preconditioner, n).build(check));
    });
    const double solves = columns < 0 ? detail::solves_of_a_solver : static_cast<double>(columns);
    run_interruptibly(true, [&] {
      engine_.emplace(detail::engine_together(*comm_, distribute_rows(*source, check), *recipe,
                                              std::move(null_vectors), solves));
    });
  }

  /// After an exception the object must be dropped.
  void update(py::handle matrix, bool check, int threads) {
    if (comm_) return update_together(matrix, check, threads);
    const MatrixSource<Scalar> source(detail::MatrixLabel::of_system(), matrix, n_);
    set_up(source, threads, [&] { engine_->update(source.build(check)); });
  }

  /// b, x0 and x hold a system in each of `count` rows. A real b or x0 may be in Fortran order.
  py::tuple solve(Index count, py::handle b, py::handle x0, py::handle x, py::handle given,
                  const CallSettings& settings, py::handle callback) {
    return describe(run(count, b, x0, x, given, settings, callback));
  }

  /// `given` are the directions, in rows.
  std::vector<SolveReport> run(Index count, py::handle b, py::handle x0, py::handle x,
                               py::handle given, const CallSettings& settings,
                               py::handle callback) {
    const Systems rhs = systems_in(b, count);
    const Systems start = x0.is_none() ? Systems{} : systems_in(x0, count);
    Real* solution = detail::as_reals(sized_array<Scalar>(x, count * n_).mutable_data());
    const Index stride = n_ * detail::reals_in<Scalar>;

    detail::Buffer<Real> directions;
    Index direction_count = 0;
    if (!given.is_none()) {
      direction_count = static_cast<Index>(py::len(given));
      directions = detail::real_directions(n_, direction_count,
                                           sized_array<Scalar>(given, direction_count * n_).data());
    }

    std::vector<SolveReport> reports(count);
    const auto notify = [&](const Real* at, Index iterations, double residual_norm) {
      const Index column = (at - solution) / std::max<Index>(stride, 1);
      const auto iterate = copy_to_array(reinterpret_cast<const Scalar*>(at), {n_});
      return callback(iterate, iterations, residual_norm, column).template cast<bool>();
    };
    std::vector<detail::SolveTask<Real>> tasks(count);
    for (Index k = 0; k < count; ++k) {
      tasks[k] = {rhs.first + k * rhs.gap,
                  start.first + k * start.gap,
                  solution + k * stride,
                  settings.deadline,
                  {},
                  directions.data(),
                  direction_count * detail::reals_in<Scalar>};
      tasks[k].b_stride = rhs.stride;
      tasks[k].x0_stride = start.stride;
      tasks[k].follows_scipy = settings.follows_scipy;
      if (!callback.is_none()) tasks[k].callback = notify;
    }
    run_interruptibly(calls_python_ || !callback.is_none(), [&] {
      const detail::ThreadLimit limit(settings.threads);
      if (comm_)
        return detail::solve_together(*comm_, *engine_, tasks.data(), count, settings,
                                      reports.data());
      engine_->solve_all(tasks.data(), count, settings, reports.data());
    });
    return reports;
  }

  /// Sets z = M^-1 r, and returns the preconditioner's name.
  const char* precondition(py::handle r, py::handle z, int threads) {
    const Real* in = detail::as_reals(sized_array<Scalar>(r, n_).data());
    Real* out = detail::as_reals(sized_array<Scalar>(z, n_).mutable_data());
    const char* name = nullptr;
    run_interruptibly(calls_python_, [&] {
      const detail::ThreadLimit limit(threads);
      name = engine_->precondition(in, out);
    });
    return name;
  }

  double preconditioner_shift(int threads) {
    double shift = 0;
    run_interruptibly(calls_python_, [&] {
      const detail::ThreadLimit limit(threads);
      shift = engine_->preconditioner_shift();
    });
    return shift;
  }

  [[nodiscard]] py::tuple layout() const {
    const auto* matrix = detail::as<detail::LocalMatrix<Real>>(engine_->matrix());
    const auto [name, bytes] =
        matrix != nullptr ? matrix->layout() : detail::LayoutSummary{"callable", 0};
    return py::make_tuple(name, bytes, detail::numbering_of(engine_->matrix()) != nullptr);
  }

  /// For each preconditioner that the planner used: its name, its iterations at the last look, the
  /// seconds forecast for each candidate, and the choice.
  py::list comparisons() {
    py::list described;
    const detail::Comparisons all = engine_->comparisons();
    for (std::size_t from = 0; from < all.size(); ++from) {
      if (all[from].iterations <= 0 && all[from].chosen == detail::PreconditionerKind::jacobi)
        continue;
      py::dict seconds;
      for (std::size_t k = 0; k < all.size(); ++k) {
        if (const double cost = all[from].nanoseconds[k]; cost < detail::infinity)
          seconds[detail::kind_names[k]] = cost / 1e9;
      }
      described.append(py::make_tuple(detail::kind_names[from],
                                      static_cast<Index>(all[from].iterations), seconds,
                                      detail::kind_names[detail::index(all[from].chosen)]));
    }
    return described;
  }

  /// The flops and the entries of a complete factor, for benchmarks; None if there is none.
  py::object factor_size() {
    const detail::Factorisation<Real>* factor = engine_->factorisation();
    if (factor == nullptr) return py::none();
    return py::make_tuple(factor->size().flops, factor->size().nonzeros);
  }

 private:
  struct Systems {
    const Real* first = nullptr;
    Index gap = 0;     ///< From one system to the next.
    Index stride = 1;  ///< From one entry to the next.
  };

  [[nodiscard]] Systems systems_in(py::handle rows, Index count) const {
    if (detail::is_complex<Scalar> || Array<Scalar>::check_(rows)) {
      return {detail::as_reals(sized_array<Scalar>(rows, count * n_).data()),
              n_ * detail::reals_in<Scalar>, 1};
    }
    return {detail::as_reals(sized_array<Scalar>(attribute(rows, "T"), count * n_).data()), 1,
            count};
  }

  [[nodiscard]] detail::NullVectors<Real> read_null_space(py::handle rows) const {
    if (rows.is_none()) return {};
    const auto count = static_cast<Index>(py::len(rows));
    return detail::read_null_space(n_, count, sized_array<Scalar>(rows, count * n_).data());
  }

  detail::OperatorPointer<Real> distribute_rows(const MatrixSource<Scalar>& source, bool check) {
    detail::OperatorPointer<Real> a;
    comm_->together([&] {
      if (source.is_sparse()) {
        source.visit_sparse([&](const auto& rows) {
          a = std::make_unique<detail::DistributedRows<Scalar>>(*comm_, rows, check);
        });
      } else {
        a = std::make_unique<detail::DistributedCallable<Real>>(*comm_, source.build(check));
      }
    });
    return a;
  }

  void update_together(py::handle matrix, bool check, int threads) {
    const detail::ThreadLimit limit(threads);
    std::optional<MatrixSource<Scalar>> source;
    comm_->agree_on([&] { source.emplace("A", matrix, n_); });
    run_interruptibly(true, [&] {
      auto a = distribute_rows(*source, check);
      comm_->together([&] { engine_->update(std::move(a)); });
    });
  }

  void set_up(const MatrixSource<Scalar>& source, int threads, detail::FunctionRef<void()> body) {
    const bool called_python =
        std::exchange(calls_python_, inverse_calls_python_ || source.calls_python());
    run_interruptibly(called_python || calls_python_, [&] {
      const detail::ThreadLimit limit(threads);
      detail::with_team_for(source.entries() / 2, body);
    });
  }

  Index n_;
  bool inverse_calls_python_ = false;
  bool calls_python_ = false;
  std::unique_ptr<PythonCommunicator> comm_;
  std::optional<detail::Engine<Real>> engine_;
};

template <class Scalar>
void bind_system(py::module_& module, const char* name) {
  py::class_<System<Scalar>>(module, name, py::dynamic_attr())
      .def(py::init<Index, py::handle, py::handle, py::handle, bool, int, Index, Index, Index>())
      .def_static("distributed",
                  [](py::handle channel, Index n, py::handle matrix, py::handle preconditioner,
                     py::handle null_space, bool check, int threads, Index columns) {
                    return std::make_unique<System<Scalar>>(channel, n, matrix, preconditioner,
                                                            null_space, check, threads, columns);
                  })
      .def("update", &System<Scalar>::update)
      .def("solve", &System<Scalar>::solve)
      .def("precondition", &System<Scalar>::precondition)
      .def("preconditioner_shift", &System<Scalar>::preconditioner_shift)
      .def("comparisons", &System<Scalar>::comparisons)
      .def("factor_size", &System<Scalar>::factor_size)
      .def("layout", &System<Scalar>::layout);
}

template <class Scalar>
bool has_non_finite(py::handle object) {
  if (!Array<Scalar>::check_(object)) return false;
  const auto array = exact_array<Scalar>(object);
  const detail::ThreadLimit serial(1);
  return detail::find_non_finite(array.size(), array.data()) >= 0;
}

/// For a vector or a matrix, contiguous in either order.
template <class Scalar>
void require_finite_if_of(const char* name, const py::array& given) {
  if (!py::array_t<Scalar>::check_(given)) return;
  const auto* values = static_cast<const Scalar*>(given.data());
  const detail::ThreadLimit serial(1);
  const Index at = detail::find_non_finite(given.size(), values);
  if (at < 0) return;
  if (given.ndim() == 1) detail::reject_non_finite_entry(name, at, -1, values[at]);
  const Index rows = given.shape(0);
  const Index cols = given.shape(1);
  const bool by_rows = Array<Scalar>::check_(given);
  detail::reject_non_finite_entry(name, by_rows ? at / cols : at % rows,
                                  by_rows ? at % cols : at / rows, values[at]);
}

void require_finite_columns(const char* name, const py::array& columns) {
  require((columns.ndim() == 1 || columns.ndim() == 2) &&
              (columns.flags() & (py::array::c_style | py::array::f_style)) != 0,
          "expected a contiguous vector or matrix");
  require_finite_if_of<double>(name, columns);
  require_finite_if_of<float>(name, columns);
  require_finite_if_of<std::complex<double>>(name, columns);
  require_finite_if_of<std::complex<float>>(name, columns);
}

bool is_finite(py::handle array) {
  return !has_non_finite<double>(array) && !has_non_finite<float>(array) &&
         !has_non_finite<std::complex<double>>(array) &&
         !has_non_finite<std::complex<float>>(array);
}

/// A whole solve in one call, for the usual case: a stored matrix and one finite vector, both in
/// double precision and readable in place. Returns None for anything else, having done nothing.
py::object solve_in_place(py::handle matrix, py::handle preconditioner, py::handle b, bool check,
                          const CallSettings& settings) {
  const auto is_readable = [](py::handle array) {
    return Array<double>::check_(array) &&
           reinterpret_cast<std::uintptr_t>(exact_array<double>(array).data()) % alignof(double) ==
               0;
  };
  if (!is_readable(b) || kind_of(matrix) == "callable" || !is_readable(attribute(matrix, "values")))
    return py::none();
  const auto n = attribute(matrix, "size").cast<Index>();
  if (const auto rhs = exact_array<double>(b);
      rhs.ndim() != 1 || rhs.size() != n || has_non_finite<double>(b))
    return py::none();
  const Array<double> x(n);
  System<double> system(n, matrix, preconditioner, py::none(), check, settings.threads, 1);
  return py::make_tuple(
      x, describe(system.run(1, b, py::none(), x, py::none(), settings, py::none())[0]));
}

/// Each row of the result is a vector of the basis.
Array<double> conjugate_basis(Index n, py::handle matrix, py::handle vectors) {
  const auto a = real_operator("A", matrix, n);
  const Index count = vectors.is_none() ? n : static_cast<Index>(py::len(vectors));
  auto basis = detail::starting_basis(
      n, count, vectors.is_none() ? nullptr : sized_array<double>(vectors, count * n).data());
  run_interruptibly(true, [&] { detail::require_conjugate(*a, count, basis.data()); });
  return copy_to_array(basis.data(), {count, n});
}

}  // namespace

std::unique_ptr<detail::Operator<double>> real_operator(const char* name, py::handle description,
                                                        Index n) {
  return MatrixSource<double>(name, description, n).build(true);
}

void bind_linear(py::module_& module) {
  module.def("conjugate_basis", &conjugate_basis);
  bind_reports(module);
  py::register_local_exception<detail::InvalidEntries>(module, "MatrixValueError",
                                                       PyExc_ValueError);
  py::register_local_exception<detail::FromOtherRank<std::invalid_argument>>(
      module, "OtherRankValueError", PyExc_ValueError);
  py::register_local_exception<detail::FromOtherRank<std::runtime_error>>(
      module, "OtherRankRuntimeError", PyExc_RuntimeError);
  py::class_<CallSettings>(module, "SolveSettings")
      .def(py::init<py::handle, py::handle, py::handle, py::handle, py::handle, py::handle, int,
                    bool>())
      .def_readwrite("threads", &CallSettings::threads)
      .def_readwrite("follows_scipy", &CallSettings::follows_scipy)
      .def_readonly("history", &CallSettings::returns_history)
      .def("target", &CallSettings::target);
  module.def("require_finite_columns", &require_finite_columns);
  module.def("solve_in_place", &solve_in_place);
  module.def("is_finite", &is_finite);
  module.def("linear_method_names", [] { return names_in(linear_methods); });
  module.def("preconditioner_fields", &preconditioner_fields);
  bind_system<double>(module, "SystemFloat64");
  bind_system<float>(module, "SystemFloat32");
  bind_system<std::complex<double>>(module, "SystemComplex128");
  bind_system<std::complex<float>>(module, "SystemComplex64");
}

}  // namespace thalweg::python
