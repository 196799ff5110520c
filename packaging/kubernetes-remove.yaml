# A node goes on forwarding when its agent's pod is deleted. This takes the DaemonSet's place, and
# removes bier from each node. See docs/containers.md.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: bier
  namespace: kube-system
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: bier
  updateStrategy:
    rollingUpdate: {maxUnavailable: 100%}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: bier
    spec:
      hostNetwork: true
      priorityClassName: system-node-critical
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 1
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      initContainers:
        - name: down
          image: localhost/bier:0.1.0
          imagePullPolicy: IfNotPresent
          args: [down]
          securityContext:
            capabilities:
              drop: [ALL]
              add: [NET_ADMIN, NET_RAW, SYS_ADMIN]
            seLinuxOptions: {type: spc_t}
      # A DaemonSet's pod may not end. That this one is ready shows that the node is clean.
      containers:
        - name: done
          image: localhost/bier:0.1.0
          imagePullPolicy: IfNotPresent
          command: [busybox, sleep, 3650d]
          securityContext:
            runAsUser: 65534
            capabilities:
              drop: [ALL]
