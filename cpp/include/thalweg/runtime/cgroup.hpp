#pragma once

// The limits that Linux's control groups put on this process, as containers and job queues do.

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <utility>
#include <vector>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

/// Reads both versions of the interface. A limit on any ancestor of a group binds the group too.
/// Whatever cannot be read counts as no limit.
class ControlGroups {
 public:
  /// `root` is the folder that stands for "/".
  explicit ControlGroups(std::string root = "") : root_(std::move(root)) {}

  /// How many processors' worth of time the process may use.
  [[nodiscard]] THALWEG_DETAIL_COLD double processors() const {
    double least = infinity;
    for (const std::string& folder : folders_of("cpu")) {
      const Words both = split(read(folder + "/cpu.max"), ' ');
      if (both.size() == 2) least = std::min(least, ratio(both[0], both[1]));
      least = std::min(
          least, ratio(read(folder + "/cpu.cfs_quota_us"), read(folder + "/cpu.cfs_period_us")));
    }
    return least;
  }

  /// In bytes.
  [[nodiscard]] THALWEG_DETAIL_COLD double memory() const {
    double least = infinity;
    for (const std::string& folder : folders_of("memory")) {
      for (const char* file : {"/memory.max", "/memory.limit_in_bytes"})
        least = std::min(least, limit_in(read(folder + file)));
    }
    return least;
  }

 private:
  using Words = std::vector<std::string>;

  static THALWEG_DETAIL_COLD std::string read([[maybe_unused]] const std::string& path) {
    std::string text;
#ifdef __linux__
    if (std::FILE* file = std::fopen(path.c_str(), "re")) {
      for (int c = std::fgetc(file); c != EOF; c = std::fgetc(file)) text += static_cast<char>(c);
      static_cast<void>(std::fclose(file));
    }
#endif
    return text;
  }

  static THALWEG_DETAIL_COLD Words split(const std::string& text, char separator) {
    Words words(1);
    for (const char c : text) {
      if (c == separator) {
        words.emplace_back();
      } else {
        words.back() += c;
      }
    }
    return words;
  }

  static THALWEG_DETAIL_COLD bool lists(const std::string& names, const std::string& name) {
    return (',' + names + ',').find(',' + name + ',') != std::string::npos;
  }

  /// "max" and -1 stand for no limit.
  static double limit_in(const std::string& text) {
    const double value = std::strtod(text.c_str(), nullptr);
    return value > 0 ? value : infinity;
  }

  static double ratio(const std::string& quota, const std::string& period) {
    return limit_in(period) < infinity ? limit_in(quota) / limit_in(period) : infinity;
  }

  /// The table of mounts writes a space or a backslash as a backslash and three octal digits.
  static THALWEG_DETAIL_COLD std::string unescaped(std::string path) {
    for (auto at = path.find('\\'); at != std::string::npos; at = path.find('\\', at + 1)) {
      const long code = std::strtol(path.substr(at + 1, 3).c_str(), nullptr, 8);
      path.replace(at, 4, 1, static_cast<char>(code));
    }
    return path;
  }

  /// From lines of the form "number:controllers:path". Version 2 names no controllers.
  static THALWEG_DETAIL_COLD std::string own_group(const Words& memberships,
                                                   const std::string& controller) {
    for (const std::string& line : memberships) {
      const Words fields = split(line, ':');
      if (fields.size() >= 3 && lists(fields[1], controller))
        return line.substr(fields[0].size() + fields[1].size() + 2);
    }
    return "/";
  }

  /// The folders of the process's group and of those ancestors that are mounted.
  [[nodiscard]] THALWEG_DETAIL_COLD Words folders_of(const std::string& controller) const {
    const Words memberships = split(read(root_ + "/proc/self/cgroup"), '\n');
    Words folders;
    for (const std::string& line : split(read(root_ + "/proc/self/mountinfo"), '\n')) {
      // "id parent device top mount-point options ... - type source controllers"
      constexpr std::size_t least_fields = 10;
      const Words fields = split(line, ' ');
      if (fields.size() < least_fields) continue;
      const std::string& type = fields[fields.size() - 3];
      if (type != "cgroup2" && !(type == "cgroup" && lists(fields.back(), controller))) continue;
      folders.push_back(root_ + unescaped(fields[4]));
      // A container mounts only the part of the tree below its own group.
      const std::string top = fields[3] == "/" ? "/" : unescaped(fields[3]) + '/';
      const std::string group = own_group(memberships, type == "cgroup" ? controller : "");
      if (group.compare(0, top.size(), top) != 0) continue;
      for (const std::string& name : split(group.substr(top.size()), '/')) {
        if (name.empty() || name == "..") break;
        folders.push_back(folders.back() + '/' + name);
      }
    }
    return folders;
  }

  std::string root_;
};

}  // namespace thalweg::detail
