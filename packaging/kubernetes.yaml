# Multicast for every pod: kubectl apply -f kubernetes.yaml
# Load the image on each node first, or name your registry's copy below. See docs/containers.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: bier
  namespace: kube-system
data:
  # The agents follow changes to this without a restart.
  bier.yaml: |
    hosts: ["dns:bier.kube-system.svc"]
    # The nodes' ends of the pods' links, as the network plugins name them.
    access:
      - "veth*"  # flannel, kind, and others that use the bridge or ptp plugin
      - "cali*"  # Calico
      - "lxc*"   # Cilium
      - "eni*"   # AWS
      - "azv*"   # Azure
      - "gke*"   # GKE
---
# It is there only for DNS to list the nodes that run an agent.
apiVersion: v1
kind: Service
metadata:
  name: bier
  namespace: kube-system
spec:
  clusterIP: None
  # An agent is not ready until it is listed.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: bier
  ports:
    - {name: tunnel, protocol: UDP, port: 6635}
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: bier
  namespace: kube-system
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: bier
  template:
    metadata:
      labels:
        app.kubernetes.io/name: bier
    spec:
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      priorityClassName: system-node-critical
      automountServiceAccountToken: false
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      containers:
        - name: agent
          image: localhost/bier:0.1.0
          imagePullPolicy: IfNotPresent
          args: [run, /etc/bier/bier.yaml, --local=auto, --metrics=9279]
          securityContext:
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add: [NET_ADMIN, NET_RAW, SYS_ADMIN]
            # SELinux lets no ordinary container load BPF programs.
            seLinuxOptions: {type: spc_t}
          resources:
            requests: {cpu: 50m, memory: 64Mi}
          readinessProbe:
            httpGet: {host: 127.0.0.1, port: 9279, path: /readyz}
            periodSeconds: 5
            timeoutSeconds: 5
          # It also fails if another program has the port. Restarts that are over 10 minutes
          # apart are not delayed, so multicast goes on even then.
          livenessProbe:
            httpGet: {host: 127.0.0.1, port: 9279, path: /healthz}
            periodSeconds: 30
            timeoutSeconds: 10
            failureThreshold: 22
          volumeMounts:
            - {name: file, mountPath: /etc/bier, readOnly: true}
            - {name: run, mountPath: /run}
      volumes:
        - name: file
          configMap: {name: bier}
        - name: run
          emptyDir: {}
