// Puts the kernel's own cpufreq and QoS code behind the files of a P-state driver, and touches no hardware.
// The CPUs run from 800 to 3600 MHz, with a base of 2400. What is a driver's own follows Linux 6.12.
#include <linux/cpu.h>
#include <linux/cpufreq.h>
#include <linux/module.h>
#include <linux/pm_qos.h>

#define LOWEST_KHZ 800000
#define BASE_KHZ 2400000
#define TURBO_KHZ 3600000
#define MAX_CPUS 8

static char *driver = "intel";
module_param(driver, charp, 0444);
MODULE_PARM_DESC(driver, "intel, amd or acpi");
static bool shared;
module_param(shared, bool, 0444);
MODULE_PARM_DESC(shared, "Whether each pair of CPUs has one policy");
static bool fixed_ceiling;
module_param(fixed_ceiling, bool, 0444);
MODULE_PARM_DESC(fixed_ceiling, "Whether no_turbo leaves cpuinfo_max_freq alone, as before Linux 6.10");
static int refuse;
module_param(refuse, int, 0644);
MODULE_PARM_DESC(refuse, "The errno with which to answer each write of an energy preference");

static struct state {
  struct cpufreq_policy *policy;
  struct freq_qos_request cap, min_percent, max_percent;
  bool pinned;
  int epp, epp_saved, epp_written;
} states[MAX_CPUS];

static struct cpufreq_driver *running, intel_active, intel_passive, amd, acpi;
static unsigned int cap_khz, no_turbo, min_percent, max_percent;

#define for_each_state(state) \
  for (struct state *state = states; state < states + MAX_CPUS; state++) \
    if (state->policy)

static struct state *state_of(struct cpufreq_policy *policy) { return &states[policy->cpu & ~(int)shared]; }

static int cap_request(void) { return cap_khz ?: FREQ_QOS_MAX_DEFAULT_VALUE; }

// Only in passive mode do intel_pstate's percentages show in the policies.
static int percent_request(unsigned int percent) {
  return running == &intel_passive ? DIV_ROUND_UP(TURBO_KHZ * percent, 100) : PM_QOS_DEFAULT_VALUE;
}

static int follow_policy(struct notifier_block *block, unsigned long event, void *data) {
  struct cpufreq_policy *policy = data;
  struct freq_constraints *limits = &policy->constraints;
  struct state *state = state_of(policy);
  if (event == CPUFREQ_CREATE_POLICY) {
    freq_qos_add_request(limits, &state->cap, FREQ_QOS_MAX, cap_request());
    // The real driver starts with its percentages at 0 and 100.
    freq_qos_add_request(limits, &state->min_percent, FREQ_QOS_MIN, PM_QOS_DEFAULT_VALUE);
    freq_qos_add_request(limits, &state->max_percent, FREQ_QOS_MAX, PM_QOS_DEFAULT_VALUE);
    state->policy = policy;
    return NOTIFY_OK;
  }
  state->policy = NULL;
  state->pinned = false;
  state->epp = state->epp_written;
  freq_qos_remove_request(&state->cap);
  freq_qos_remove_request(&state->min_percent);
  freq_qos_remove_request(&state->max_percent);
  return NOTIFY_OK;
}
static struct notifier_block policy_follower = {.notifier_call = follow_policy};

static int set_cap(const char *text, const struct kernel_param *param) {
  int error = param_set_uint(text, param);
  for_each_state(state) freq_qos_update_request(&state->cap, cap_request());
  return error;
}
module_param_call(cap_khz, set_cap, param_get_uint, &cap_khz, 0644);
MODULE_PARM_DESC(cap_khz, "A thermal cap on every policy, or 0");

static int settle(const char *text, const struct kernel_param *param) {
  for_each_state(state) flush_work(&state->policy->update);
  return 0;
}
module_param_call(settle, settle, NULL, NULL, 0200);
MODULE_PARM_DESC(settle, "A write returns once the files show all requests so far");

// What all drivers share

static unsigned int ceiling(struct cpufreq_policy *policy) {
  return (running == &amd ? policy->boost_enabled : !no_turbo || fixed_ceiling) ? TURBO_KHZ : BASE_KHZ;
}

static void share(struct cpufreq_policy *policy) {
  cpumask_set_cpu(policy->cpu ^ shared, policy->cpus);
  policy->cpuinfo.transition_latency = 10 * NSEC_PER_MSEC;
}

static int init_range(struct cpufreq_policy *policy) {
  share(policy);
  policy->boost_enabled = running == &amd;
  if (running->setpolicy) policy->policy = CPUFREQ_POLICY_POWERSAVE;
  policy->cur = policy->min = policy->cpuinfo.min_freq = LOWEST_KHZ;
  policy->max = policy->cpuinfo.max_freq = ceiling(policy);
  return 0;
}

static int verify_range(struct cpufreq_policy_data *data) {
  cpufreq_verify_within_limits(data, LOWEST_KHZ, no_turbo ? BASE_KHZ : data->cpuinfo.max_freq);
  return 0;
}

static int keep_policy(struct cpufreq_policy *policy) { return 0; }

static void move_ceiling(struct cpufreq_policy *policy) {
  policy->cpuinfo.max_freq = ceiling(policy);
  refresh_frequency_limits(policy);
}

// The energy preference

static const char *const epp_names[] = {"default", "performance", "balance_performance", "balance_power", "power"};
static const int epp_numbers[] = {128, 0, 128, 192, 255};

static int set_governor(struct cpufreq_policy *policy) {
  struct state *state = state_of(policy);
  bool pins = policy->policy == CPUFREQ_POLICY_PERFORMANCE;
  if (pins == state->pinned) return 0;
  state->pinned = pins;
  if (pins) {
    state->epp_saved = state->epp;
    state->epp = 0;
  } else if (running != &amd) {
    state->epp = state->epp_saved;
  }
  return 0;
}

static ssize_t show_energy_performance_preference(struct cpufreq_policy *policy, char *page) {
  int epp = state_of(policy)->epp;
  for (int index = 1; index < ARRAY_SIZE(epp_names); index++)
    if (epp_numbers[index] == epp) return sysfs_emit(page, "%s\n", epp_names[index]);
  return sysfs_emit(page, "%d\n", epp);
}

static ssize_t store_energy_performance_preference(struct cpufreq_policy *policy, const char *text, size_t size) {
  struct state *state = state_of(policy);
  int index = sysfs_match_string(epp_names, text);
  u8 epp;
  if (refuse) return -refuse;
  if (index >= 0)
    epp = epp_numbers[index];
  else if (running == &amd || kstrtou8(text, 10, &epp))
    return -EINVAL;
  if (epp > 0 && state->pinned) return -EBUSY;
  state->epp = state->epp_written = epp;
  return size;
}
cpufreq_freq_attr_rw(energy_performance_preference);

// intel_pstate

static ssize_t show_base_frequency(struct cpufreq_policy *policy, char *page) {
  return sysfs_emit(page, "%d\n", BASE_KHZ);
}
cpufreq_freq_attr_ro(base_frequency);
static struct freq_attr *intel_files[] = {&energy_performance_preference, &base_frequency, NULL};

static int intel_online(struct cpufreq_policy *policy) {
  policy->cpuinfo.max_freq = ceiling(policy);
  return 0;
}

static int go_to(struct cpufreq_policy *policy, unsigned int khz, unsigned int relation) { return 0; }

#define INTEL .init = init_range, .verify = verify_range, .online = intel_online, .offline = keep_policy, .attr = intel_files
static struct cpufreq_driver intel_active = {INTEL, .name = "intel_pstate", .setpolicy = set_governor};
static struct cpufreq_driver intel_passive = {INTEL, .name = "intel_cpufreq", .target = go_to};

static int start(struct cpufreq_driver *next) {
  no_turbo = 0;
  min_percent = 100 * LOWEST_KHZ / TURBO_KHZ;
  max_percent = 100;
  running = next;
  return cpufreq_register_driver(next);
}

#define GLOBAL_FILE(name, format, value) \
  static ssize_t name##_show(struct kobject *folder, struct kobj_attribute *file, char *page) { \
    return sysfs_emit(page, format "\n", value); \
  } \
  static ssize_t name##_store(struct kobject *folder, struct kobj_attribute *file, const char *text, size_t size) { \
    return set_##name(text) ?: size; \
  } \
  static struct kobj_attribute name##_file = __ATTR_RW(name)

static int set_status(const char *text) {
  struct cpufreq_driver *next = sysfs_streq(text, "active") ? &intel_active : &intel_passive;
  if (sysfs_streq(text, "off")) return -EBUSY;
  if (next == &intel_passive && !sysfs_streq(text, "passive")) return -EINVAL;
  if (next == running) return 0;
  cpufreq_unregister_driver(running);
  return start(next);
}
GLOBAL_FILE(status, "%s", running == &intel_active ? "active" : "passive");

static int set_no_turbo(const char *text) {
  unsigned int value;
  if (kstrtouint(text, 10, &value)) return -EINVAL;
  if (no_turbo == !!value) return 0;
  no_turbo = !!value;
  if (no_turbo) min_percent = min(min_percent, 100u * BASE_KHZ / TURBO_KHZ);
  for_each_state(state) {
    down_write(&state->policy->rwsem);
    move_ceiling(state->policy);
    up_write(&state->policy->rwsem);
  }
  return 0;
}
GLOBAL_FILE(no_turbo, "%u", no_turbo);

static int set_min_perf_pct(const char *text) {
  unsigned int value;
  if (kstrtouint(text, 10, &value)) return -EINVAL;
  min_percent = clamp(value, 100u * LOWEST_KHZ / TURBO_KHZ, max_percent);
  for_each_state(state) freq_qos_update_request(&state->min_percent, percent_request(min_percent));
  return 0;
}
GLOBAL_FILE(min_perf_pct, "%u", min_percent);

static int set_max_perf_pct(const char *text) {
  unsigned int value;
  if (kstrtouint(text, 10, &value)) return -EINVAL;
  max_percent = clamp(value, min_percent, 100u);
  for_each_state(state) freq_qos_update_request(&state->max_percent, percent_request(max_percent));
  return 0;
}
GLOBAL_FILE(max_perf_pct, "%u", max_percent);

static struct attribute *global_files[] = {&status_file.attr, &no_turbo_file.attr, &min_perf_pct_file.attr,
                                           &max_perf_pct_file.attr, NULL};
static const struct attribute_group intel_folder = {.attrs = global_files};
static struct kobject *intel_pstate;

static int start_intel(void) {
  struct device *cpus = bus_get_dev_root(&cpu_subsys);
  intel_pstate = kobject_create_and_add("intel_pstate", &cpus->kobj);
  put_device(cpus);
  return intel_pstate ? sysfs_create_group(intel_pstate, &intel_folder) ?: start(&intel_active) : -EEXIST;
}

// amd-pstate, in active mode

static int amd_set_boost(struct cpufreq_policy *policy, int state) {
  move_ceiling(policy);
  return 0;
}

static struct freq_attr *amd_files[] = {&energy_performance_preference, NULL};
static struct cpufreq_driver amd = {
    .name = "amd-pstate-epp", .init = init_range, .verify = verify_range, .setpolicy = set_governor,
    .online = keep_policy, .offline = keep_policy, .set_boost = amd_set_boost, .boost_enabled = true,
    .attr = amd_files,
};

static ssize_t nominal_freq_show(struct device *cpu, struct device_attribute *file, char *page) {
  return sysfs_emit(page, "%d\n", BASE_KHZ / 1000);
}
static DEVICE_ATTR_RO(nominal_freq);
static struct attribute *cppc_files[] = {&dev_attr_nominal_freq.attr, NULL};
static const struct attribute_group cppc_folder = {.name = "acpi_cppc", .attrs = cppc_files};

static int start_amd(void) {
  int cpu, error = 0;
  for_each_present_cpu(cpu) error = error ?: device_add_group(get_cpu_device(cpu), &cppc_folder);
  return error ?: start(&amd);
}

// acpi-cpufreq. As on an EPYC, cpuinfo_max_freq lies above the table.

static struct cpufreq_frequency_table table[] = {
    {.frequency = 3600000}, {.frequency = 3000000}, {.frequency = 2400000}, {.frequency = 2000000},
    {.frequency = 1600000}, {.frequency = 1200000}, {.frequency = 800000},  {.frequency = CPUFREQ_TABLE_END},
};

static int init_table(struct cpufreq_policy *policy) {
  share(policy);
  policy->freq_table = table;
  policy->cur = LOWEST_KHZ;
  policy->cpuinfo.max_freq = 3800000;
  policy->boost_enabled = acpi.boost_enabled;
  return 0;
}

static int go_to_entry(struct cpufreq_policy *policy, unsigned int index) { return 0; }
static int acpi_set_boost(struct cpufreq_policy *policy, int state) { return 0; }

static struct cpufreq_driver acpi = {
    .name = "acpi-cpufreq", .init = init_table, .verify = cpufreq_generic_frequency_table_verify,
    .target_index = go_to_entry, .set_boost = acpi_set_boost, .boost_enabled = true, .attr = cpufreq_generic_attr,
};

static void remove_files(void) {
  int cpu;
  cpufreq_unregister_notifier(&policy_follower, CPUFREQ_POLICY_NOTIFIER);
  kobject_put(intel_pstate);
  if (running == &amd) for_each_present_cpu(cpu) device_remove_group(get_cpu_device(cpu), &cppc_folder);
}

static int __init load(void) {
  int error;
  if (nr_cpu_ids > MAX_CPUS) return -E2BIG;
  for (int cpu = 0; cpu < MAX_CPUS; cpu++) states[cpu].epp = states[cpu].epp_written = epp_numbers[0];
  cpufreq_register_notifier(&policy_follower, CPUFREQ_POLICY_NOTIFIER);
  error = !strcmp(driver, "intel") ? start_intel() : !strcmp(driver, "amd") ? start_amd() : start(&acpi);
  if (error) remove_files();
  return error;
}

static void __exit unload(void) {
  cpufreq_unregister_driver(running);
  remove_files();
}

module_init(load);
module_exit(unload);
MODULE_DESCRIPTION("Stands in for intel_pstate, amd-pstate and acpi-cpufreq");
MODULE_LICENSE("GPL");
