# Written by `lpc inspect`, with the verdict good. Check every limit, then run:
#   ros2 launch lpc_ros hardware.launch.py params_file:=THIS_FILE
/**/lpc_controller:
  ros__parameters:
    # The data to start from.
    dt: 0.02
    dataset: ["position.csv"]
    dataset_state: ["position_a", "position_b", "velocity_a", "velocity_b"]
    dataset_command: ["position_command_a", "position_command_b"]

    # The dataset does not say which topics and command type the plant uses: check these.
    state: ["state:data"]
    command: ["command:data"]
    command_type: "std_msgs/msg/Float64MultiArray"

    # A Float64MultiArray with one value for each state. It holds unless reference_timeout is set.
    reference: ["reference:data"]

    # Wait to be activated, then hold the state found until a reference arrives.
    hardware: true
    autostart: false

    # Rehearsed, to respond in 3 ticks. Raise input_weight for gentler commands.
    state_weight: [9.36, 7.33, 0.00227, 0.00178]
    input_weight: [0.0141, 0.0111]
    horizon: 20
    offset_free: true

    # From the delay and the fit.
    history: 1

    # Hard limits: the recorded range, widened for joints and unstable plants. Check them.
    input_min: [-1.76807, -1.96333]
    input_max: [1.59463, 1.8354]

    # Soft limits: the recorded range and half as much again on each side. Add trip_min and trip_max.
    state_min: [-1.73742, -1.93024, -3.29908, -4.72868]
    state_max: [1.55219, 1.79896, 3.71127, 4.56961]

    # Stop when a state falls this far behind a moving reference, as when a drive is off.
    error_max: [0.24, 0.28, .inf, .inf]

    # The inputs are positions: when control stops, hold these states.
    safe_hold: [0, 1]
