# The simulated two-link arm, set up as a real one would be: no data, torque commands, limits on everything.
/**/lpc_controller:
  ros__parameters:
    hardware: true
    dt: 0.02
    state_timeout: 0.2
    state:
      - "joint_states:position[shoulder]"
      - "joint_states:position[elbow]"
      - "joint_states:velocity[shoulder]"
      - "joint_states:velocity[elbow]"
    reference: ["joint_trajectory:points"]
    command: ["forward_effort_controller/commands:data"]

    state_weight: [300.0, 300.0, 3.0, 3.0]
    input_weight: [0.1, 0.4]
    horizon: 10
    offset_free: true

    input_min: [-20.0, -10.0]  # N m
    input_max: [20.0, 10.0]
    input_step_max: [4.0, 2.0]
    state_min: [-1.4, -1.6, -6.0, -8.0]  # rad, then rad/s
    state_max: [1.4, 1.6, 6.0, 8.0]
    trip_min: [-1.6, -1.9, -10.0, -12.0]
    trip_max: [1.6, 1.9, 10.0, 12.0]
    explore_amplitude: [10.0, 4.0]  # N m
