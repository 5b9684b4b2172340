# The names and defaults that release 582dca0 added.
defaults:
  NodeSettings:
    applied: []
    path_speed: null
    trajectory_tolerance: null
    goal_tolerance: null
    goal_time: null
    dataset_row_period: null
    safe_rest: false
    error_max: null
  Arm6Options: {dt: 0.02, duration: 0.0, lock_step: false, noise: 0.0001, seed: 0, trace: null, motion: waypoints,
    activate_at: null}
  BaseOptions: {dt: 0.1, duration: 0.0, lock_step: false, noise: 0.002, seed: 0, trace: null, path: eight}
flags:
  inspect: [--row-period]
json_keys: [files.contents.varying, inputs.smooth, longer_dt, notes, proposals, rehearsal, rehearsal.caveat, rehearsal.horizon,
  rehearsal.inputs, rehearsal.inputs.change_per_tick, rehearsal.inputs.logged_change_per_tick, rehearsal.inputs.name,
  rehearsal.inputs.saturated_share, rehearsal.lost, rehearsal.passed, rehearsal.plants, rehearsal.response_ticks,
  rehearsal.states, rehearsal.states.error, rehearsal.states.logged_std, rehearsal.states.name, rehearsal.states.tracked,
  rehearsal.states.worst_error, rehearsal.tick_seconds]
controller: [holding_command, model, overrun, warnings]
report: [warning]
