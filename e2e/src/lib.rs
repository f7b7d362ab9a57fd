//! A real control plane, scenarios and benchmarks for tenantwatch.
