# The names and defaults of release 363329d. Later versions may only add to them.
defaults:
  Settings:
    state_weight: required
    input_weight: required
    terminal_weight: null
    horizon: 10
    method: resampled
    input_min: null
    input_max: null
    input_step_max: null
    state_min: null
    state_max: null
    offset_free: false
    history: 0
    angles: []
    learn_online: true
    pool_size: null
    pool_policy: informative
    critic_basis: null
    actor_basis: null
    actor_loss: q
    solver: ocp
    convergence_weight: 0.1
    learning_rate: 0.05
    max_iterations: null
    tolerance: 1.0e-05
    seed: 0
  NodeSettings:
    dt: 0.1
    state: ['state:data']
    reference: ['reference:data']
    command: ['command:data']
    command_type: std_msgs/msg/Float64MultiArray
    setpoint: null
    reference_timeout: null
    autostart: true
    hardware: false
    dataset: []
    dataset_state: null
    dataset_command: null
    dataset_time: null
    explore_amplitude: null
    explore_duration: null
    shadow: false
    pool_file: null
    pool_save_period: 60.0
    safe_command: null
    safe_hold: []
    state_timeout: null
    trip_min: null
    trip_max: null
    max_failures: 3
  PlantOptions:
    dt: 0.1
    duration: 0.0
    lock_step: false
    noise: 0.0
    seed: 0
    trace: null
    plant: vdp
    preview: 10
    reference_shape: paper
    reference_levels: [0.5, 0.0, -0.5, 0.0]
    reference_hold: 5.0
    reference_amplitude: 1.0
    reference_frequency: 1.0
  ArmOptions: {dt: 0.02, duration: 0.0, lock_step: false, noise: 0.0, seed: 0, trace: null, payload: 0.5}
flags:
  demo: [--method, --dataset, --params-file, --duration, --reference, --noise, --seed, --lock-step, --plot]
  simulate: [--method, --dataset, --params-file, --duration, --reference, --noise, --seed, --plot]
  collect: [-o, --output, --samples, --noise, --seed]
  inspect: [--state, --command, --dt, --time, --angles, --plot, --json, --write-config]
  reproduce: [-o, --output, --trials]
json_keys: [advice, dropped, dt, files, files.contents, files.contents.count, files.contents.name, files.contents.note,
  files.contents.rate, files.contents.signals, files.contents.type, files.kind, files.path, files.warnings, history,
  inputs, inputs.changes, inputs.delay_ticks, inputs.independent_share, inputs.max, inputs.min, inputs.name, inputs.std,
  inputs_moving_together, runs, states, states.angle, states.max, states.min, states.name, states.prediction_error,
  states.stays_put_error, transitions, verdict, warnings]
controller: [cost, interrupt, limits, m, n, observe, override, pool, report, reset, retune, settings, step, transitions]
report: [command, path, cost, critic_iterations, actor_iterations, prediction_error, outside_data, saturated, failure]
