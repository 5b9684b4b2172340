# Written by `lpc inspect`, with the verdict good. Check every limit, then run:
#   ros2 launch lpc_ros hardware.launch.py params_file:=THIS_FILE
/**/lpc_controller:
  ros__parameters:
    # The data to start from.
    dt: 0.02
    dataset: ["velocity.csv"]
    dataset_state: ["position_a", "position_b", "velocity_a", "velocity_b"]
    dataset_command: ["velocity_command_a", "velocity_command_b"]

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
    state_weight: [326.0, 180.0, 0.0526, 0.029]
    input_weight: [0.00335, 0.00185]
    horizon: 20
    offset_free: true

    # From the delay and the fit.
    history: 1

    # Hard limits: the recorded range, widened for joints and unstable plants. Check them.
    input_min: [-1.50249, -2.41545]
    input_max: [1.95113, 2.2348]

    # Soft limits: the recorded range and half as much again on each side. Add trip_min and trip_max.
    state_min: [-1.67689, -1.88558, -3.11105, -4.47806]
    state_max: [1.52165, 1.75697, 3.57912, 4.37507]

    # Stop when a state falls this far behind a moving reference, as when a drive is off.
    error_max: [0.23, 0.27, .inf, .inf]

    # Sent whenever control stops. Check that it is safe for your plant.
    safe_command: [0.0, 0.0]
