# A differential-drive base that follows a nav_msgs/Path. base_sim.launch.py runs it as it is; for a robot, copy
# it and put in your topics, limits and dataset.
/**/lpc_controller:
  ros__parameters:
    hardware: true
    dt: 0.1
    state:
      - odom:pose.pose.position.x
      - odom:pose.pose.position.y
      - odom:pose.pose.orientation.yaw
      - odom:twist.twist.linear.x
      - odom:twist.twist.angular.z
    angles: [2]
    command: ["cmd_vel:twist.linear.x", "cmd_vel:twist.angular.z"]
    command_type: geometry_msgs/msg/TwistStamped

    reference: ["plan:poses"]
    path_speed: 0.2  # m/s
    reference_timeout: 2.5  # s; Nav2 replans each second

    state_weight: [50.0, 50.0, 2.0, 2.0, 0.05]
    input_weight: [1.0, 0.1]
    horizon: 15

    input_min: [-0.3, -1.5]  # m/s, rad/s
    input_max: [0.4, 1.5]
    trip_min: [-.inf, -.inf, -.inf, -0.8, -3.0]
    trip_max: [.inf, .inf, .inf, 0.8, 3.0]
    error_max: [0.25, 0.25, .inf, .inf, .inf]  # m off the path

    # dataset: /path/to/my_bag
