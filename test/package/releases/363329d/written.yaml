# Written by `lpc inspect`. Check every limit, then run:
#   ros2 launch lpc_ros hardware.launch.py params_file:=THIS_FILE
/**/lpc_controller:
  ros__parameters:
    # The data to start from.
    dt: 0.1
    dataset: ["pool.npz"]

    # The dataset does not say which topics and command type the plant uses: check these.
    state: ["state:data"]
    command: ["command:data"]
    command_type: "std_msgs/msg/Float64MultiArray"

    # A Float64MultiArray with one value for each state. It holds unless reference_timeout is set.
    reference: ["reference:data"]

    # Wait to be activated, then hold the state found until a reference arrives.
    hardware: true
    autostart: false

    # From how far each signal moves in the data. Raise input_weight for gentler commands.
    state_weight: [0.218, 0.0588]
    input_weight: [0.000448]

    # From the held-out predictions.
    history: 0
    horizon: 10
    offset_free: true

    # Hard limits: the range of the recorded commands.
    input_min: [-1.98905]
    input_max: [12.9548]

    # Soft limits: the recorded range and half as much again on each side. Add trip_min and trip_max.
    state_min: [-1.26593, -2.87023]
    state_max: [3.02041, 5.37637]

    # Sent whenever control stops. Check that it is safe for your plant.
    safe_command: [0.0]
