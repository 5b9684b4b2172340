# Written by `lpc inspect`, with the verdict good. Check every limit, then run:
#   ros2 launch lpc_ros hardware.launch.py params_file:=THIS_FILE
/**/lpc_controller:
  ros__parameters:
    # The data to start from.
    dt: 0.008
    dataset: ["/work/wt/lead/ur.csv"]
    dataset_state: ["position_0", "position_1", "velocity_0", "velocity_1"]
    dataset_command: ["cmd_0", "cmd_1"]

    # The dataset does not say which topics and command type the plant uses: check these.
    state: ["state:data"]
    command: ["command:data"]
    command_type: "std_msgs/msg/Float64MultiArray"

    # A Float64MultiArray with one value for each state. It holds unless reference_timeout is set.
    reference: ["reference:data"]

    # Wait to be activated, then hold the state found until a reference arrives.
    hardware: true
    autostart: false

    # Tuned by margins, and rehearsed. For gentler commands raise noise_inflation or input_step_weight.
    state_weight: [37.9, 35.6, 0.000326, 0.000322]
    input_weight: [0.000473, 0.000465]
    input_step_weight: [0.473, 0.465]
    noise_inflation: 100.0
    horizon: 22
    offset_free: true

    # From the delay and the fit.
    history: 3

    # Hard limits: the recorded range, widened unless the log shows a limit. Check them.
    input_min: [-1.91225, -1.97262]
    input_max: [1.96331, 1.93977]
    servo_states: [0, 1]
    input_lead_max: [0.098, 0.12]

    # Soft limits: the recorded range and as much again on each side. Add trip_min and trip_max.
    state_min: [-2.8812, -2.95077, -.inf, -.inf]
    state_max: [2.93226, 2.91794, .inf, .inf]

    # Stop when a state falls this far behind a moving reference, as when a drive is off.
    error_max: [0.19, 0.2, .inf, .inf]

    # Move to a new setpoint no faster than the log did. Trajectories keep their own timing.
    setpoint_speed_max: [1.5, 1.9, .inf, .inf]

    # A trajectory fails unless it ends this near its goal, this many seconds late at most.
    goal_tolerance: [0.039, 0.039, .inf, .inf]
    goal_time: 0.4

    # A goal may leave out joints, as MoveIt's do with a gripper. Those hold.
    allow_partial_joints_goal: true

    # The inputs are positions: when control stops, hold these states.
    safe_hold: [0, 1]
