# Two joints behind ros2_control's joint_state_broadcaster and a forward command controller.
# Copy this file, then put in your joints, topic and limits. Here the commands are velocities.
/**/lpc_controller:
  ros__parameters:
    hardware: true
    autostart: false
    dt: 0.02
    state_timeout: 0.1

    state:
      - /joint_states:position[joint1]
      - /joint_states:position[joint2]
      - /joint_states:velocity[joint1]
      - /joint_states:velocity[joint2]
    # One number per joint, in the order of that controller's `joints` parameter.
    command: ["/forward_velocity_controller/commands:data"]
    command_type: std_msgs/msg/Float64MultiArray
    reference: ["joint_trajectory:points"]

    state_weight: [100.0, 100.0, 0.1, 0.1]
    input_weight: [0.1, 0.1]
    horizon: 15
    offset_free: true

    input_min: [-0.5, -0.5]
    input_max: [0.5, 0.5]
    state_min: [-1.0, -1.0, -1.0, -1.0]  # planned for
    state_max: [1.0, 1.0, 1.0, 1.0]
    trip_min: [-1.2, -1.2, -2.0, -2.0]  # stop control
    trip_max: [1.2, 1.2, 2.0, 2.0]
    error_max: [0.1, 0.1, .inf, .inf]  # stop control when a joint falls this far behind a trajectory
    goal_tolerance: [0.01, 0.01, 0.05, 0.05]  # an action goal succeeds within these,
    goal_time: 1.0  # and aborts if that takes this many seconds longer than planned

    # Zero stops a velocity command. It lets an effort-controlled arm fall, and sends a position-controlled
    # one to its origin: for position commands, replace this line with `safe_hold: [0, 1]`, and for
    # efforts that carry a load with `safe_rest: true`.
    safe_command: [0.0, 0.0]

    # Give one of these two, or the controller refuses to activate.
    # dataset: /path/to/my_bag
    # explore_amplitude: [0.2, 0.2]
