# The speed of a mobile base behind ros2_control's diff_drive_controller.
# Copy this file, then put in your controller's name and your limits.
/**/lpc_controller:
  ros__parameters:
    hardware: true
    autostart: false
    dt: 0.1  # well below the driver's cmd_vel_timeout of 0.5 s

    state:
      - /diff_drive_controller/odom:twist.twist.linear.x
      - /diff_drive_controller/odom:twist.twist.angular.z
    command:
      - /diff_drive_controller/cmd_vel:twist.linear.x
      - /diff_drive_controller/cmd_vel:twist.angular.z
    command_type: geometry_msgs/msg/TwistStamped
    # Humble with `use_stamped_vel: false` takes a plain Twist instead:
    # command: ["/diff_drive_controller/cmd_vel_unstamped:linear.x", "/diff_drive_controller/cmd_vel_unstamped:angular.z"]
    # command_type: geometry_msgs/msg/Twist

    # A Twist. Keep sending it: as with the driver itself, the robot stops when they stop coming.
    reference: ["reference:linear.x", "reference:angular.z"]
    reference_timeout: 0.5
    setpoint: [0.0, 0.0]  # stand still, even if activated while rolling

    state_weight: [10.0, 1.0]
    input_weight: [1.0, 0.1]
    offset_free: true
    history: 1

    input_min: [-0.3, -1.0]  # m/s, rad/s
    input_max: [0.3, 1.0]
    input_step_max: [0.1, 0.4]
    state_min: [-0.4, -1.5]  # planned for
    state_max: [0.4, 1.5]
    trip_min: [-0.6, -2.0]  # stop control
    trip_max: [0.6, 2.0]

    # Give one of these two, or the controller refuses to activate.
    # dataset: /path/to/my_bag
    # explore_amplitude: [0.15, 0.5]
