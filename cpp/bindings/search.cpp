// 1-D searches, line searches and convergence analysis.

#include "names.hpp"
#include "step_rules.hpp"
#include "thalweg/core/convergence.hpp"
#include "thalweg/scalar.hpp"

namespace thalweg::python {
namespace {

struct StepRuleReader {
  const char* name;
  StepRule (*read)(py::handle);
};

template <class Rule>
StepRule read_rule_as(py::handle given) {
  Rule rule;
  detail::for_each_option(rule, OptionReader{given});
  return rule;
}

template <class... Rules>
constexpr auto readers_for(const std::variant<Rules...>& /*table*/) {
  return std::array{StepRuleReader{detail::name_of<Rules>, read_rule_as<Rules>}...};
}

constexpr auto step_rule_readers = readers_for(StepRule{});

py::tuple run_scalar(py::handle fun, py::handle jac, py::handle hess, py::handle method,
                     py::handle lower, py::handle upper, py::handle bracket, py::handle x0,
                     py::handle xtol, py::handle xtol_rel, py::handle max_evals, py::handle delta,
                     bool history) {
  ScalarOptions options{value_named(method, detail::scalar_methods),
                        {},
                        std::nullopt,
                        optional_value<double>(x0),
                        optional_value<double>(xtol),
                        optional_value<double>(xtol_rel),
                        optional_value<Index>(max_evals),
                        optional_value<double>(delta),
                        history};
  if (!lower.is_none()) options.bounds.lower = lower.cast<double>();
  if (!upper.is_none()) options.bounds.upper = upper.cast<double>();
  if (!bracket.is_none()) {
    const auto points = bracket.cast<py::tuple>();
    options.bracket = {points[0].cast<double>(), points[1].cast<double>()};
    if (points.size() > 2) options.bracket->third = points[2].cast<double>();
  }
  const auto wrap = [](py::handle function, const char* name) {
    return [=](double x) {
      // A built-in such as math.cos runs no Python code that would notice Ctrl-C.
      constexpr Index work_per_call = 256;
      detail::allow_interrupt(work_per_call);
      return read_number(call(function, py::float_(x)), name);
    };
  };
  const auto value = wrap(fun, "fun");
  const auto slope = wrap(jac, "jac");
  const auto curvature = wrap(hess, "hess");
  detail::ScalarFunctions functions{value, {}, {}};
  if (!jac.is_none()) functions.slope = slope;
  if (!hess.is_none()) functions.curvature = curvature;
  ScalarResult result;
  run_interruptibly(true, [&] { result = detail::search_scalar(functions, options); });

  py::object records = py::none();
  if (history) {
    records = py::make_tuple(
        column(result.history, &ScalarRecord::x), column(result.history, &ScalarRecord::value),
        column(result.history, &ScalarRecord::lower), column(result.history, &ScalarRecord::upper));
  }
  return py::make_tuple(to_string(result.status), result.message(), result.iterations, result.x,
                        result.value ? py::object(py::float_(*result.value)) : py::none(),
                        py::make_tuple(result.interval.lower, result.interval.upper),
                        result.evaluations.values, result.evaluations.gradients,
                        result.evaluations.hessians, records);
}

py::tuple run_analysis(const Array<double>& errors) {
  const Convergence found = analyze_convergence({errors.data(), errors.data() + errors.size()});
  return py::make_tuple(static_cast<int>(found.kind), found.rate, found.order);
}

py::tuple run_prediction(bool is_cg, double condition, double tolerance) {
  const ErrorBound bound = is_cg ? cg_bound(condition) : steepest_descent_bound(condition);
  return py::make_tuple(bound.iterations_for(tolerance), bound.factor, bound.rate);
}

py::tuple run_line_search(py::handle phi, double step, py::handle rule, bool history) {
  const auto evaluate = [&](double at) {
    py::object pair = call(phi, py::float_(at));
    if (!PyTuple_Check(pair.ptr()) || py::len(pair) != 2) {
      pair = convert_returned("pair", pair, "phi must return (value, slope)");
    }
    return std::pair{read_number(PyTuple_GET_ITEM(pair.ptr(), 0), "phi's value"),
                     read_number(PyTuple_GET_ITEM(pair.ptr(), 1), "phi's slope")};
  };
  const LineSearchResult result = line_search(evaluate, step, read_step_rule(rule), history);
  py::object trials = py::none();
  if (history) {
    trials = py::make_tuple(column(result.history, &LineRecord::step),
                            column(result.history, &LineRecord::value),
                            column(result.history, &LineRecord::slope));
  }
  return py::make_tuple(to_string(result.status), result.message(), result.step, result.value,
                        result.slope, result.evaluations, trials);
}

}  // namespace

StepRule read_step_rule(py::handle options) {
  const std::string kind = kind_of(options);
  for (const StepRuleReader& reader : step_rule_readers) {
    if (kind == reader.name) return reader.read(options);
  }
  detail::reject("unknown step rule '", kind, "'");
}

void bind_search(py::module_& module) {
  module.def("line_search", &run_line_search);
  module.def("minimize_scalar", &run_scalar);
  module.def("step_rule_names", [] { return names_in(step_rule_readers); });
  module.def("scalar_method_names", [] { return names_in(detail::scalar_methods); });
  module.def("analyze_convergence", &run_analysis);
  module.def("error_bound", &run_prediction);
}

}  // namespace thalweg::python
