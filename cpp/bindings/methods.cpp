// The names and options of the minimisers, read from their table.

#include "methods.hpp"

#include "names.hpp"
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
  module.def("method_names", [] { return names_in(method_readers); });
  module.def("beta_names", [] { return names_in(detail::beta_formulas); });
  module.def("restart_names", [] { return names_in(detail::restart_rules); });
}

}  // namespace thalweg::python
