# Written by `lpc inspect`, with the verdict good. Check every limit, then run:
#   ros2 launch lpc_ros hardware.launch.py params_file:=THIS_FILE
/**/lpc_controller:
  ros__parameters:
    # The data to start from.
    dt: 0.02
    dataset: ["effort.csv"]
    dataset_state: ["position_a", "position_b", "velocity_a", "velocity_b"]
    dataset_command: ["effort_command_a", "effort_command_b"]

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
    state_weight: [3810.0, 2750.0, 0.405, 0.294]
    input_weight: [0.00227, 0.00164]
    horizon: 20
    offset_free: true

    # From the delay and the fit.
    history: 1

    # Hard limits: the recorded range, widened for joints and unstable plants. Check them.
    input_min: [-1.80972, -3.35287]
    input_max: [6.57723, 6.52767]

    # Soft limits: the recorded range and half as much again on each side. Add trip_min and trip_max.
    state_min: [-1.71958, -1.91636, -3.24013, -4.66532]
    state_max: [1.54652, 1.78264, 3.7116, 4.50016]

    # Stop when a state falls this far behind a moving reference, as when a drive is off.
    error_max: [0.23, 0.28, .inf, .inf]

    # The joints carry a load: when control stops, send what holds it. This replaces no brake.
    safe_rest: true
