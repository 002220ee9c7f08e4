// The names and options of the minimisers, read from their table, and the settings of a run.

#include "methods.hpp"

#include "names.hpp"
#include "step_rules.hpp"
#include "thalweg/minimize/methods/table.hpp"

namespace thalweg::python {
namespace {

template <class Method>
void read_options(py::handle given, Method& method) {
  detail::for_each_option(method, OptionReader{given});
}

/// Python has one argument for the restart rule and its period.
void read_options(py::handle given, NonlinearCg& method) {
  if (const py::object beta = attribute(given, "beta"); !beta.is_none())
    method.beta = value_named(beta, detail::beta_formulas);
  const py::object restart = attribute(given, "restart");
  if (py::isinstance<py::str>(restart)) {
    method.restart = value_named(restart, detail::restart_rules);
  } else {
    method.period = optional_value<Index>(restart);
  }
}

template <class Method>
detail::AnyMethod read_as(py::handle given) {
  Method method;
  read_options(given, method);
  return method;
}

struct MethodReader {
  const char* name;
  detail::AnyMethod (*read)(py::handle);
};

template <class... Methods>
constexpr auto readers_of(const std::variant<DefaultMethod, Methods...>* /*table*/) {
  return std::array{MethodReader{detail::name_of<Methods>, read_as<Methods>}...};
}

constexpr auto method_readers = readers_of(static_cast<const detail::AnyMethod*>(nullptr));

constexpr detail::Named<Differences> difference_schemes[] = {
    {"forward", Differences::forward},
    {"central", Differences::central},
};

/// What `given` lacks keeps its default.
MinimizeSettings read_settings(const py::dict& given, py::handle differences, bool history) {
  MinimizeSettings settings;
  for (const auto& [key, value] : given) {
    const auto name = key.cast<std::string_view>();
    if (name == "gtol") settings.gtol = value.cast<double>();
    if (name == "ftol_abs") settings.ftol_abs = value.cast<double>();
    if (name == "ftol_rel") settings.ftol_rel = value.cast<double>();
    if (name == "xtol_abs") settings.xtol_abs = value.cast<double>();
    if (name == "xtol_rel") settings.xtol_rel = value.cast<double>();
    if (name == "maxiter") settings.max_iterations = value.cast<Index>();
    if (name == "max_evals") settings.max_evaluations = value.cast<Index>();
    if (name == "max_time") settings.max_time = value.cast<double>();
    if (name == "max_move") settings.max_move = value.cast<double>();
    if (name == "threads") settings.threads = value.cast<int>();
    if (name == "line_search") settings.line_search = read_step_rule(value);
  }
  if (!differences.is_none()) settings.differences = value_named(differences, difference_schemes);
  settings.history = history;
  detail::validate(settings);
  return settings;
}

}  // namespace

detail::AnyMethod read_method(py::handle options) {
  if (options.is_none()) return DefaultMethod{};
  const std::string kind = kind_of(options);
  for (const MethodReader& reader : method_readers) {
    if (kind == reader.name) return reader.read(options);
  }
  detail::reject("unknown method '", kind, "'");
}

void bind_methods(py::module_& module) {
  py::class_<MinimizeSettings>(module, "MinimizeSettings")
      .def(py::init(&read_settings))
      .def_readonly("history", &MinimizeSettings::history);
  module.def("method_names", [] { return names_in(method_readers); });
  module.def("beta_names", [] { return names_in(detail::beta_formulas); });
  module.def("restart_names", [] { return names_in(detail::restart_rules); });
}

}  // namespace thalweg::python
